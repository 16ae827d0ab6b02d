import type { Findings } from '../../core/job.js';
import type { Part } from '../../core/parts/part.js';
import { isSetback } from '../bootloaders/bootloader.js';
import { openConnection, type Target } from '../bootloaders/connection.js';
import { Chip, unreliableLink } from './chip.js';
import type { Tracker } from './tracker.js';

export interface ChipContext {
  findings: Findings;
  tracker: Tracker;
  signal?: AbortSignal;
}

/** Holds the port for as long as `work` runs, and no longer. */
export async function withChip<T>(
  target: Target,
  part: Part,
  { findings, tracker, signal }: ChipContext,
  work: (chip: Chip) => Promise<T>,
): Promise<T> {
  tracker.enter('enter');
  const connection = await openConnection(target, part);
  try {
    tracker.enter('connect');
    await connection.bootloader.connect();
    return await work(new Chip(connection.bootloader, part, findings, tracker, signal));
  } catch (error) {
    throw isSetback(error) ? unreliableLink(`${error.message}, several times over`) : error;
  } finally {
    await connection.close();
  }
}
