import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { GangflashError, JobError, messageOf } from '../../core/errors.js';
import type { JobProgress } from '../../core/events.js';
import { noFindings, verdictOf, type Outcome } from '../../core/job.js';
import type { Slot } from '../../core/station.js';
import type { Database } from '../../store/database.js';
import { claimNextJob, interruptJobsOf } from '../../store/job-lifecycle.js';
import type { JobRow } from '../../store/job-row.js';
import type { Programs } from '../../store/programs.js';
import { admitProtectedBoard, bindUnit } from '../../store/unit-binding.js';
import { runSession } from '../session/session.js';
import type { Spool } from './spool.js';

const RETRY_MS = 500;

export interface SlotServices {
  station: string;
  database: Database;
  programs: Programs;
  spool: Spool;
  onProgress(progress: JobProgress): void;
}

/** Whatever the store throws without a name of its own is the station's fault, never the board's. */
async function fromStore<T>(work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    if (error instanceof GangflashError) throw error;
    throw new JobError(
      'database-unavailable',
      `The database could not be reached: ${messageOf(error)}.`,
      'Start the job again once the station is ready.',
    );
  }
}

/** Runs one slot's jobs, one at a time, in the order in which they were made. */
export class SlotWorker {
  current: { id: string; abort: AbortController } | undefined;
  private rung = false;
  private stopping = false;
  private working: Promise<void> | undefined;

  constructor(
    readonly slot: Slot,
    private readonly services: SlotServices,
    private readonly log: Logger,
  ) {}

  get isIdle(): boolean {
    return this.working === undefined;
  }

  ring(): void {
    this.rung = true;
    this.working ??= this.work().finally(() => {
      this.working = undefined;
      if (this.rung && !this.stopping) this.ring();
    });
  }

  /** The job in hand is finished; no other is started. */
  stop(): void {
    this.stopping = true;
  }

  private async work(): Promise<void> {
    const { database, station, spool } = this.services;
    let inDoubt = false;
    while (this.rung && !this.stopping) {
      this.rung = false;
      let job: JobRow | undefined;
      try {
        // A claim whose answer was lost may have gone through, and would leave that job running for ever.
        if (inDoubt) await interruptJobsOf(database, station, [this.slot.name]);
        job = await claimNextJob(database, station, this.slot.name);
        inDoubt = false;
      } catch (error) {
        if (!inDoubt) this.log.warn({ err: error }, 'no job could be claimed; trying again');
        inDoubt = this.rung = true;
        await sleep(RETRY_MS);
      }
      if (!job) continue;

      const log = this.log.child({ job: job.id });
      log.debug('job started');
      const outcome = await this.program(job);
      this.current = undefined;
      await spool.deliver(job.id, outcome, log);
      log.info({ state: outcome.state, uid: outcome.uid, error: outcome.error ?? undefined }, 'job finished');
      this.rung = true;
    }
  }

  private async program(job: JobRow): Promise<Outcome> {
    const { database, programs, station } = this.services;
    const abort = new AbortController();
    this.current = { id: job.id, abort };
    try {
      const program = await fromStore(programs.load(job.recipeName, job.recipeRevision));
      return await runSession(program, this.slot, {
        signal: abort.signal,
        admitProtected: () => fromStore(admitProtectedBoard(database, job, program)),
        bind: (identity) => fromStore(bindUnit(database, job, program, identity)),
        onProgress: (progress) =>
          this.services.onProgress({ job: job.id, run: job.runId, station, slot: job.slot, ...progress }),
      });
    } catch (error) {
      const now = new Date().toISOString();
      return { ...noFindings(), ...verdictOf(error), startedAt: now, finishedAt: now };
    }
  }
}
