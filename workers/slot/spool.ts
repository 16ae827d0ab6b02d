import { readdir, readFile, rm } from 'node:fs/promises';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Outcome } from '../../core/job.js';
import type { Database } from '../../store/database.js';
import { writeDurably } from '../../store/files.js';
import { recordOutcome } from '../../store/job-lifecycle.js';

/** A commit that takes longer than this may never come, so the result goes to disk meanwhile. */
const PATIENCE_MS = 1000;
const RETRY_MS = 500;

/** Gets results into the database, by way of a synced file whenever the database is away. */
export class Spool {
  /** Results that are safe on disk but not yet in the database. */
  private waiting = 0;

  constructor(
    private readonly folder: string,
    private readonly database: Database,
  ) {}

  get waitingResults(): number {
    return this.waiting;
  }

  /** Resolves once the result is committed, however long that takes. */
  async deliver(job: string, outcome: Outcome, log: Logger): Promise<'recorded' | 'amendment'> {
    const file = path.join(this.folder, `${job}.json`);
    let spooling: Promise<boolean> | undefined;
    const spool = (): Promise<boolean> =>
      (spooling ??= writeDurably(file, JSON.stringify(outcome)).then(
        () => ++this.waiting > 0,
        (error: unknown) => {
          log.error({ err: error, outcome }, 'the result could not be written to disk either');
          return false;
        },
      ));

    const timer = setTimeout(() => void spool(), PATIENCE_MS);
    let result: 'recorded' | 'amendment' | undefined;
    for (let tries = 0; !result; tries++) {
      try {
        result = await recordOutcome(this.database, job, outcome);
      } catch (error) {
        if (tries === 0) log.warn({ err: error }, 'the database is away; the result waits on disk');
        await spool();
        await sleep(RETRY_MS);
      }
    }
    clearTimeout(timer);
    if (result === 'amendment') log.warn('the job was settled meanwhile; its result is journalled as an amendment');
    if (await spooling) {
      this.waiting--;
      await rm(file, { force: true });
    }
    return result;
  }

  /** Commits what an earlier process left. Recording is safe to repeat, so processes may share the folder. */
  async replay(log: Logger): Promise<void> {
    const names = await readdir(this.folder).catch(() => []);
    for (const name of names.filter((candidate) => candidate.endsWith('.json'))) {
      const file = path.join(this.folder, name);
      const outcome = await readFile(file, 'utf8')
        .then((text) => JSON.parse(text) as Outcome)
        .catch((error: NodeJS.ErrnoException) => {
          if (error.code !== 'ENOENT')
            log.error({ err: error, file }, 'a spooled result cannot be read, and is left where it is');
        });
      if (!outcome) continue;
      await recordOutcome(this.database, path.basename(name, '.json'), outcome);
      await rm(file, { force: true });
    }
  }
}
