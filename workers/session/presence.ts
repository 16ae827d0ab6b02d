import { GangflashError } from '../../core/errors.js';
import type { Program } from '../../core/recipes/program.js';
import { isNoAnswer } from '../bootloaders/bootloader.js';
import { openMp1Connection } from '../bootloaders/connect/mp1.js';
import { openConnection, type Target } from '../bootloaders/connection.js';

/** Whether a bootloader answers in the slot, changing nothing on the chip. Undefined when the port cannot tell. */
export async function isBoardAnswering(
  target: Target,
  { part, settings, partitions }: Program,
): Promise<boolean | undefined> {
  try {
    const connection = await (partitions ? openMp1Connection(target, part) : openConnection(target, part, settings));
    try {
      await connection.fixture.enter();
      if ('service' in connection) await connection.service.connect();
      else if (connection.bootloader.isThere) return await connection.bootloader.isThere();
      else await connection.bootloader.connect();
      return true;
    } finally {
      await connection.fixture.exit().finally(() => connection.close());
    }
  } catch (error) {
    // An adapter that is part of the board leaves with it.
    if (isNoAnswer(error) || (error instanceof GangflashError && error.code === 'port-unavailable')) return false;
    if (error instanceof GangflashError) return undefined;
    throw error;
  }
}
