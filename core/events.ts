import type { Progress } from './job.js';

export type EventType =
  | 'run.created'
  | 'job.started'
  | 'job.identified'
  | 'job.finished'
  | 'job.amended'
  | 'firmware.uploaded'
  | 'sequence.created'
  | 'sequence.skipped'
  | 'recipe.created'
  | 'recipe.retired'
  | 'station.configured'
  | 'token.created'
  | 'token.revoked';

export interface JournalEntry {
  seq: number;
  type: EventType;
  at: string;
  data: unknown;
}

/** The `data` of a `job.progress` event, which is not journalled. */
export interface JobProgress extends Progress {
  job: string;
  run: string;
  station: string;
  slot: string;
}
