import { z } from 'zod';
import { wholeNumber } from '../address.js';

const I2C_ADDRESS = 'a 7-bit address from 0x08 to 0x77';

export const i2cAddressSchema = wholeNumber(0x77, I2C_ADDRESS).refine((n) => n >= 0x08, `expected ${I2C_ADDRESS}`);
export const spiModeSchema = z.literal([0, 1, 2, 3]);

export const busTraitsSchema = z.strictObject({
  spiMode: spiModeSchema.optional().describe('By default 0; an FT32 is tried in 1 and 0'),
  i2cAddress: i2cAddressSchema.optional(),
  canWriteUnprotect: z.boolean().optional().describe('False where that command does nothing over classic CAN'),
  fdcanBitrate: z.int().min(10_000).max(1_000_000).optional().describe('By default 250000'),
  fdcanDataBitrate: z.int().min(10_000).max(8_000_000).optional().describe('By default 1000000'),
  fdcanPageWidth: z
    .literal([1, 2])
    .optional()
    .describe('Bytes for each page in an erase list. The wrong value erases the wrong page'),
  fdcanOpeningFrame: z
    .boolean()
    .optional()
    .describe('Whether the ROM wants 111[5A] first. By default that is sent only to a silent chip'),
});

export type BusTraits = z.output<typeof busTraitsSchema>;

/** By chip ID, from AN2606 rev 20, which prints them shifted left by a bit. That of 0x452 is from a user's report. */
const I2C_ADDRESSES: Partial<Record<number, number>> = {
  0x413: 0x3a,
  0x419: 0x38,
  0x422: 0x37,
  0x423: 0x39,
  0x431: 0x39,
  0x432: 0x37,
  0x433: 0x39,
  0x438: 0x3f,
  0x439: 0x3d,
  0x445: 0x3e,
  0x448: 0x3b,
  0x452: 0x4d,
};

const F40X = 0x413;

/** No part has an `fdcanPageWidth`: ST's note and ST's code disagree, and nobody has shown either right on a ROM. */
export function stm32BusTraits(chipId: number): z.input<typeof busTraitsSchema> | undefined {
  const i2cAddress = I2C_ADDRESSES[chipId];
  if (i2cAddress === undefined) return undefined;
  return chipId === F40X ? { i2cAddress, canWriteUnprotect: false } : { i2cAddress };
}
