import { z } from 'zod';
import { jobSchema, PHASES } from '../../core/job.js';
import { pageOf } from '../../store/records.js';
import { listSlots, type SlotView } from '../../store/stations.js';
import type { Api, Context } from '../context.js';
import { paged, pageQuery } from './common.js';

const slotSchema = z.object({
  name: z.string(),
  link: z.unknown(),
  enabled: z.boolean(),
  state: z.enum(['idle', 'busy', 'offline', 'disabled']),
  queued: z.int(),
  job: jobSchema.nullable().describe('The running job, or else the last one that ran'),
  progress: z.object({ phase: z.enum(PHASES), percent: z.number() }).nullable(),
});

const stationSchema = z
  .object({ name: z.string(), online: z.boolean(), slots: z.array(slotSchema) })
  .meta({ id: 'Station' });

export function stationRoutes(api: Api, { records, events }: Context): void {
  function present({ name, link, enabled, online, queued, job }: SlotView): z.output<typeof slotSchema> {
    const running = job?.state === 'running';
    const state = !enabled ? 'disabled' : !online ? 'offline' : running || queued > 0 ? 'busy' : 'idle';
    return { name, link, enabled, state, queued, job, progress: (running && events.progressOf(job)) || null };
  }

  api.get(
    '/stations',
    {
      config: { role: 'viewer' },
      schema: {
        tags: ['stations'],
        summary: 'Stations, and the live state of their slots',
        querystring: pageQuery,
        response: { 200: paged(stationSchema) },
      },
    },
    async ({ query: { after, limit } }) => {
      const slots = await listSlots(records);
      const names = [...new Set(slots.map(({ station }) => station))]
        .sort()
        .filter((name) => after === undefined || name > after);
      return pageOf(names, limit, String, (name) => {
        const own = slots.filter(({ station }) => station === name);
        return { name, online: own.some(({ online }) => online), slots: own.map(present) };
      });
    },
  );
}
