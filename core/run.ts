import { z } from 'zod';
import { jobSchema } from './job.js';
import { LIMITS } from './limits.js';
import { labelSchema, looseLabelSchema } from './validation.js';

/** GS1 and ISO 15434 codes separate their fields with the control characters GS, RS and EOT. */
export const barcodeSchema = z
  .string()
  .trim()
  .min(1)
  .max(500)
  .refine(
    (text) => [...text].every((char) => !/[\p{Cc}\p{Cs}]/u.test(char) || '\x1d\x1e\x04'.includes(char)),
    'must not contain control characters',
  );

export const valuesSchema = z.record(
  labelSchema,
  z.union([
    z
      .string()
      .max(4096)
      .regex(/^[^\0\p{Cs}]*$/u),
    z.int().min(0).transform(String),
  ]),
);

export const runRequestSchema = z.strictObject({
  recipe: looseLabelSchema.optional().describe("By default the work order's, else that of the station's set-up"),
  revision: z.int32().min(1).optional().describe('By default the newest that is not retired'),
  station: looseLabelSchema.optional().describe('Required when there are several'),
  slots: z
    .array(
      z.strictObject({ slot: looseLabelSchema, barcode: barcodeSchema.nullish(), values: valuesSchema.optional() }),
    )
    .min(1)
    .max(LIMITS.slotsPerStation, `a station has at most ${LIMITS.slotsPerStation} slots`)
    .optional()
    .describe('By default every slot that is in use, or as many as the work order has room for'),
  panel: barcodeSchema.nullish().describe('Gives each slot the barcode PANEL-POSITION'),
  workOrder: looseLabelSchema
    .nullish()
    .describe('One that has been created pins the recipe and bounds the count. Any other name is only recorded'),
  values: valuesSchema.optional().describe("For patches of the kind {run: NAME}. A slot's own values come first"),
  queue: z.boolean().default(false).describe('Wait behind unfinished jobs instead of being refused'),
  startWithin: z
    .number()
    .positive()
    .max(86_400)
    .default(60)
    .describe('Seconds after which a job that has not started expires'),
  rework: z.boolean().default(false).describe('The boards already have their values, so a spent sequence is no bar'),
});

export const runSchema = z
  .object({
    id: z.string(),
    state: z.enum(['running', 'finished']),
    createdAt: z.iso.datetime(),
    jobs: z.array(jobSchema),
  })
  .meta({ id: 'Run' });

export type RunRequest = z.output<typeof runRequestSchema>;
export type Run = z.output<typeof runSchema>;
