import { z } from 'zod';
import { hexBytesSchema } from '../../core/fixture.js';
import { jobSchema } from '../../core/job.js';
import { barcodeSchema } from '../../core/run.js';
import { labelSchema } from '../../core/validation.js';
import { rebindUnit, scrapUnit } from '../../store/rework.js';
import { findUnit } from '../../store/units.js';
import type { Api, Context } from '../context.js';

const text = z.string().nullable();

const unitSchema = z
  .object({
    id: z.string(),
    uid: text,
    barcode: text,
    serial: text,
    createdAt: z.iso.datetime(),
    scrappedAt: z.iso.datetime().nullable(),
    rework: z.array(
      z.object({ at: z.iso.datetime(), action: z.enum(['scrap', 'rebind']), reason: z.string(), by: z.string() }),
    ),
    values: z.array(z.object({ sequence: z.string(), value: z.string() })),
    jobs: z.array(jobSchema),
  })
  .meta({ id: 'Unit' });

const common = { tags: ['units'], params: z.object({ key: barcodeSchema }), response: { 200: unitSchema } };
const reasonSchema = z.strictObject({ reason: labelSchema });

export function unitRoutes(api: Api, { records }: Context): void {
  api.get(
    '/units/:key',
    { config: { role: 'viewer' }, schema: { ...common, summary: 'Trace a board by serial, UID or barcode' } },
    ({ params }) => findUnit(records, params.key),
  );

  api.post(
    '/units/:key/scrap',
    { config: { role: 'engineer' }, schema: { ...common, summary: 'Scrap a unit, for good', body: reasonSchema } },
    async ({ params, body, caller }) => {
      const { id } = await findUnit(records, params.key);
      await scrapUnit(records, id, body.reason, caller.name);
      return findUnit(records, id);
    },
  );

  api.post(
    '/units/:key/rebind',
    {
      config: { role: 'engineer' },
      schema: {
        ...common,
        summary: "Give a unit's barcode and serial to a replaced chip",
        body: reasonSchema.extend({
          uid: hexBytesSchema.nullish().describe('By default the next chip that is scanned under its barcode'),
        }),
      },
    },
    async ({ params, body, caller }) => {
      const { id } = await findUnit(records, params.key);
      await rebindUnit(records, id, body.uid ?? null, body.reason, caller.name);
      return findUnit(records, id);
    },
  );
}
