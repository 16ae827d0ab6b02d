import { z } from 'zod';
import { resolveSwitches } from '../switches.js';

const switchesSchema = z.strictObject({
  badWrite: z.enum(['nack', 'ack']).describe('The answer to a misaligned write, and to one that does not read back'),
  lastPageErasable: z.boolean().describe('False takes the "127 pages" of the vendor at its word'),
  resetsAfterOptionWrite: z.boolean().describe('If not, written option bytes wait for the next reload'),
});

/** What an FT32 has beside the STM32's switches. */
export type Ft32Variants = z.output<typeof switchesSchema>;

export const ft32VariantsSchema = switchesSchema.partial();

export function ft32VariantsOf(chosen: object): Ft32Variants {
  const defaults: Ft32Variants = { badWrite: 'nack', lastPageErasable: true, resetsAfterOptionWrite: true };
  return resolveSwitches(ft32VariantsSchema, defaults, chosen);
}
