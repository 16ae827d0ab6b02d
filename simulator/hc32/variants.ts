import { z } from 'zod';
import { byteSchema } from '../../core/address.js';
import { ISP_DEFAULTS, ispSwitchesSchema } from '../framed/variants.js';
import { resolveSwitches } from '../switches.js';

const switchesSchema = ispSwitchesSchema.extend({
  revision: byteSchema.describe('The last byte of the answer to Query; 4 is rev 0.4'),
  brrOrder: z.enum(['low-first', 'as-printed']).describe("Whether the vendor's 0x21FB travels as FB 21 or 21 FB"),
});

export type Hc32Variants = z.output<typeof switchesSchema>;

export const hc32VariantsSchema = switchesSchema.partial();

export function hc32VariantsOf(chosen: object): Hc32Variants {
  const defaults: Hc32Variants = { ...ISP_DEFAULTS, overwrite: 'merges', revision: 6, brrOrder: 'low-first' };
  return resolveSwitches(hc32VariantsSchema, defaults, chosen);
}
