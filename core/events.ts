import type { Progress } from './job.js';

export const EVENT_TYPES = [
  'run.created',
  'job.started',
  'job.interlock',
  'job.identified',
  'job.finished',
  'job.amended',
  'firmware.uploaded',
  'sequence.created',
  'sequence.skipped',
  'recipe.created',
  'recipe.retired',
  'station.configured',
  'station.setup',
  'slot.changed',
  'work-order.created',
  'work-order.changed',
  'unit.scrapped',
  'unit.rebound',
  'token.created',
  'token.revoked',
  'backup.restored',
  'destination.created',
  'destination.changed',
  'destination.replayed',
  'destination.removed',
] as const;
export type EventType = (typeof EVENT_TYPES)[number];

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

/** The `data` of a `slot.presence` event, which is not journalled. */
export interface Presence {
  station: string;
  slot: string;
  present: boolean | null;
}

/** From a slot's worker to the servers. No slot means all of the station's. */
export interface StartRequest {
  id: string;
  station: string;
  slot: string | null;
  automatic: boolean;
}

/** The `data` of a `start.refused` event, which is not journalled: why a start button or auto mode started nothing. */
export interface StartRefusal extends Pick<StartRequest, 'station' | 'slot'> {
  error: { code: string; message: string; hint: string };
}
