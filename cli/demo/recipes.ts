import { GangflashError } from '../../core/errors.js';
import type { Client } from '../support/client.js';

export const SERIAL = { sequence: 'demo' };
export const SERIAL_LENGTH = 8;

interface FlashRecipe {
  name: string;
  part: string;
  firmware: Buffer;
  address: number;
  serialAt: number;
}

/** A data folder that has held a demo before has the sequence already, and it goes on counting. */
export async function createSerials(client: Client): Promise<void> {
  await client.post('sequences', { name: SERIAL.sequence, format: 'SN{n:6}' }).catch((error: unknown) => {
    if (!(error instanceof GangflashError && error.code === 'already-exists')) throw error;
  });
}

export async function pushFlashRecipe(client: Client, recipe: FlashRecipe): Promise<void> {
  const { name, part, firmware, address, serialAt } = recipe;
  const { sha256 } = await client.post<{ sha256: string }>('firmware', firmware, { name: `${name}.bin` });
  await client.post('recipes', {
    name,
    part,
    images: [{ firmware: sha256, address }],
    serial: SERIAL,
    patches: [{ address: serialAt, value: 'serial', encoding: 'ascii', length: SERIAL_LENGTH }],
  });
}
