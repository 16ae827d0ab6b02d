import { z } from 'zod';
import { labelSchema } from '../../core/validation.js';

const limit = z.coerce.number().int().min(1).max(1000).default(100);
const AFTER = 'The `next` of the page before';

export const pageQuery = z.strictObject({ after: labelSchema.optional().describe(AFTER), limit });
export const numberedPageQuery = z.strictObject({
  after: z
    .string()
    .regex(/^\d{1,16}$/, 'expected the `next` of the page before')
    .optional()
    .describe(AFTER),
  limit,
});

export const idParams = z.object({ id: labelSchema });
export const nameParams = z.object({ name: labelSchema });

export function paged<Item extends z.ZodType>(
  item: Item,
): z.ZodObject<{ items: z.ZodArray<Item>; next: z.ZodNullable<z.ZodString> }> {
  return z.object({ items: z.array(item), next: z.string().nullable() });
}
