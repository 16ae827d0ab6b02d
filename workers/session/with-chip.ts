import type { Findings } from '../../core/job.js';
import type { Part } from '../../core/parts/part.js';
import type { Settings } from '../../core/recipes/recipe.js';
import { isNoAnswer, isSetback } from '../bootloaders/bootloader.js';
import { openConnection, type Target } from '../bootloaders/connection.js';
import { Chip, unreliableLink } from './chip.js';
import { MOST_RESETS } from './recovery.js';
import type { Tracker } from './tracker.js';

export interface ChipContext {
  findings: Findings;
  tracker: Tracker;
  settings?: Settings;
  signal?: AbortSignal;
}

async function enter({ connection: { fixture }, bootloader, tracker, findings }: Chip): Promise<void> {
  for (; ; findings.resets++) {
    tracker.enter('enter');
    await fixture.enter();
    tracker.enter('connect');
    try {
      return await bootloader.connect();
    } catch (error) {
      if (!isNoAnswer(error) || !fixture.canReset || findings.resets === MOST_RESETS) throw error;
    }
  }
}

/** Holds the port for as long as `work` runs, and no longer. */
export async function withChip<T>(
  target: Target,
  part: Part,
  { findings, tracker, settings, signal }: ChipContext,
  work: (chip: Chip) => Promise<T>,
): Promise<T> {
  tracker.enter('enter');
  const connection = await openConnection(target, part, settings);
  if (connection.warning) findings.warnings.push(connection.warning);
  findings.baud = connection.homeSpeed ?? null;
  try {
    const chip = new Chip(connection, part, findings, tracker, signal);
    await enter(chip);
    return await work(chip);
  } catch (error) {
    throw isSetback(error) ? unreliableLink(`${error.message}, several times over`) : error;
  } finally {
    // After a failure too, since the exit steps may be what takes the power off.
    if (settings?.finish !== 'stay')
      await connection.fixture.exit().catch(() => findings.warnings.push('The exit steps could not be run.'));
    await connection.close();
  }
}
