import { createHash } from 'node:crypto';

/** The same bytes every time, so that a second demo on one data folder makes no new revisions. */
export function noise(length: number, seed: string): Buffer {
  return createHash('shake256', { outputLength: length }).update(seed).digest();
}

/** A vector table for a program at `address`, and noise. */
export function demoFirmware(address: number, length: number, seed = 'gangflash demo'): Buffer {
  const firmware = noise(length, seed);
  firmware.writeUInt32LE(0x20001000, 0);
  firmware.writeUInt32LE(address + 0x101, 4);
  return firmware;
}
