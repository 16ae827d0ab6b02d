import { z } from 'zod';
import { timeZoneSchema } from '../../core/sequences/date-codes.js';
import { YIELD_GROUPINGS, yieldSchema } from '../../core/yield.js';
import { jobFilterSchema } from '../../store/jobs.js';
import { yieldReport } from '../../store/yield.js';
import type { Api, Context } from '../context.js';

const querystring = z.strictObject({
  ...jobFilterSchema.shape,
  by: z.enum(YIELD_GROUPINGS).optional(),
  timeZone: timeZoneSchema.default('UTC').describe('For hours, days and months'),
});

export function yieldRoutes(api: Api, { records }: Context): void {
  api.get(
    '/yield',
    {
      config: { role: 'viewer' },
      schema: {
        tags: ['yield'],
        summary: 'First-pass and final yield, with a Pareto of failures',
        querystring,
        response: { 200: yieldSchema },
      },
    },
    ({ query }) => yieldReport(records, query, query.by, query.timeZone),
  );
}
