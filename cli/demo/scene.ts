import type { Logger } from 'pino';
import type { Station } from '../../core/station.js';
import type { Client } from '../support/client.js';
import type { Daemon } from '../support/daemon.js';

/** What a demo has to work with once its daemon is up. */
export interface Stage {
  daemon: Daemon;
  client: Client;
  dataDir: string;
  log: Logger;
  /** Aborted by Ctrl-C. */
  signal: AbortSignal;
  /** Tells the user how to reach the daemon. */
  invite(): void;
}

/** Simulated boards, and what is done with them. */
export interface Scene {
  /** For the daemon to run in its slot processes. */
  station?: Station;
  /** Goes on until the stage's signal. */
  play(stage: Stage): Promise<void>;
  /** Stops any slots that it runs itself, while the database is still there for their results. */
  stopSlots?(): Promise<void>;
  /** Called after the daemon has stopped, since boards must outlive their jobs. */
  close(): Promise<void> | void;
}
