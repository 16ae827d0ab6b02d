// The entry point of a supervised process that holds slot workers.
import { createLogger } from '../../core/log.js';
import { guardAgainstFreezes } from '../links/freeze-guard.js';
import { dieWithParent } from './parent-watch.js';
import type { SlotHost } from './slot-host.js';
import type { FromChild, ToChild } from './supervisor.js';

const PULSE_MS = 500;

let host: SlotHost | undefined;
let stopping = false;

function tell(message: FromChild): void {
  if (process.connected) process.send?.(message);
}

function stop(): void {
  if (stopping) return;
  stopping = true;
  void (host?.stop() ?? Promise.resolve()).finally(() => process.exit(0));
}

// Ctrl-C and service managers signal every process of the group, not only the supervisor.
process.on('SIGINT', stop).on('SIGTERM', stop);
await dieWithParent();
// Only now, since loading it takes most of the start-up.
const slotHost = await import('./slot-host.js');
process.on('message', (message: ToChild) => {
  if (message === 'stop' || stopping) return stop();
  const log = createLogger(message.logLevel).child({ station: message.station });
  host = new slotHost.SlotHost(message, log);
  host.start().then(
    () => {
      guardAgainstFreezes(message.freezeLimitMs, (frozenMs) => {
        log.error({ frozenMs: Math.round(frozenMs) }, 'the slot process was frozen past its lease, and ends itself');
        process.kill(process.pid, 'SIGKILL');
      });
      tell('ready');
    },
    (error: unknown) => {
      log.error({ err: error }, 'the slot process could not start');
      process.exit(1);
    },
  );
});
setInterval(() => tell('pulse'), PULSE_MS);
tell('listening');
