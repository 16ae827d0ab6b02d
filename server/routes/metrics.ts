import { prometheusContentType } from 'prom-client';
import { z } from 'zod';
import type { Api } from '../context.js';

export function metricsRoute(api: Api, scrape: () => Promise<string>): void {
  api.get(
    '/metrics',
    {
      logLevel: 'warn',
      config: { role: 'viewer' },
      schema: {
        tags: ['status'],
        summary: 'Figures for Prometheus',
        response: { 200: { content: { 'text/plain': { schema: z.string() } } } },
      },
    },
    async (_request, reply) => reply.type(prometheusContentType).send(await scrape()),
  );
}
