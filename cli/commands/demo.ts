import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { Option, type Command } from 'commander';
import { LIMITS } from '../../core/limits.js';
import { createLogger } from '../../core/log.js';
import { openLine } from '../demo/line/scene.js';
import type { Scene } from '../demo/scene.js';
import { Client } from '../support/client.js';
import { startDaemon, type Daemon } from '../support/daemon.js';
import { DEFAULT_RATE_LIMITS } from '../support/exposure.js';
import { integerFrom, logLevelOption, portOption } from '../support/options.js';
import { print } from '../support/output.js';
import { stopRequested } from '../support/signals.js';

interface Options {
  slots: number;
  mixed?: boolean;
  port: number;
  dataDir?: string;
  logLevel: string;
}

export function register(program: Command): void {
  program
    .command('demo')
    .description('run a line of simulated boards through a real daemon, until stopped')
    .addOption(new Option('--slots <count>').argParser(integerFrom(1, LIMITS.slotsPerStation)).default(24))
    .addOption(new Option('--mixed', 'program one board of every protocol instead').conflicts('slots'))
    .addOption(portOption())
    .option('--data-dir <folder>', 'keep the records there; by default they go when the demo ends')
    .addOption(logLevelOption('warn'))
    .action(demo);
}

function invitation({ url, token }: Daemon, dataDir: string): string {
  // Only in a clone is npx needed. Elsewhere it could look for the name in the registry.
  const command = process.env.npm_lifecycle_event === undefined ? 'gangflash' : 'npx gangflash';
  return [
    `\nOpen the dashboard:  ${url}/#token=${encodeURIComponent(token)}`,
    `\nThe daemon keeps serving until Ctrl-C. Browse its API at ${url}/docs with the token ${token}`,
    'or, in another terminal:',
    `  export GANGFLASH_DATA_DIR=${dataDir}`,
    `  ${command} trace SN000001`,
    `  ${command} yield --by slot`,
  ].join('\n');
}

async function perform(scene: Scene, dataDir: string, options: Options, stopped: Promise<void>): Promise<void> {
  const log = createLogger(options.logLevel);
  const stop = new AbortController();
  void stopped.then(() => stop.abort());
  // DATABASE_URL is not heeded: simulated boards must never enter a factory's records.
  const daemon = await startDaemon({
    dataDir,
    host: '127.0.0.1',
    port: options.port,
    rateLimits: DEFAULT_RATE_LIMITS,
    metrics: 'token',
    station: scene.station,
    customParts: [],
    leaseSeconds: 15,
    log,
  });
  try {
    print(`Gangflash is listening on ${daemon.url}`);
    await Promise.race([daemon.ready, stopped]);
    if (stop.signal.aborted) return;
    const client = new Client(daemon.url, daemon.token);
    const invite = (): void => print(invitation(daemon, dataDir));
    // Not waited for after Ctrl-C: the slots stop at once, and a run with a job still queued would never finish.
    await Promise.race([scene.play({ daemon, client, dataDir, log, signal: stop.signal, invite }), stopped]);
  } finally {
    await scene.stopSlots?.();
    await daemon.stop();
  }
}

async function demo(options: Options): Promise<void> {
  const stopped = stopRequested();
  // Loaded on demand, since it brings in every model of the simulator.
  const scene = options.mixed ? (await import('../demo/mixed/scene.js')).openMixed() : await openLine(options.slots);
  const dataDir =
    options.dataDir === undefined
      ? await mkdtemp(path.join(tmpdir(), 'gangflash-demo-'))
      : path.resolve(options.dataDir);
  try {
    await perform(scene, dataDir, options, stopped);
  } finally {
    await scene.close();
    if (options.dataDir === undefined) await rm(dataDir, { recursive: true, force: true });
  }
}
