import { z } from 'zod';
import { jobSchema } from '../../core/job.js';
import { barcodeSchema } from '../../core/run.js';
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
    values: z.array(z.object({ sequence: z.string(), value: z.string() })),
    jobs: z.array(jobSchema),
  })
  .meta({ id: 'Unit' });

export function unitRoutes(api: Api, { records }: Context): void {
  api.get(
    '/units/:key',
    {
      config: { role: 'viewer' },
      schema: {
        tags: ['units'],
        summary: 'Trace a board by serial, UID or barcode',
        params: z.object({ key: barcodeSchema }),
        response: { 200: unitSchema },
      },
    },
    ({ params }) => findUnit(records, params.key),
  );
}
