import { z } from 'zod';
import { boardVariantsSchema } from './board-variants.js';
import { ciu32VariantsSchema } from './ciu32/variants.js';
import { cw32VariantsSchema } from './cw32/variants.js';
import { ft32VariantsSchema } from './ft32/variants.js';
import { hc32VariantsSchema } from './hc32/variants.js';
import { stm32VariantsSchema } from './stm32/variants.js';

/** The switches of every family. A board refuses those that are not its own. */
export const variantsSchema = z.strictObject({
  ...boardVariantsSchema.shape,
  ...stm32VariantsSchema.shape,
  ...ft32VariantsSchema.shape,
  ...cw32VariantsSchema.shape,
  ...hc32VariantsSchema.shape,
  ...ciu32VariantsSchema.shape,
});

export type Variants = z.output<typeof variantsSchema>;
