import { prometheusContentType } from 'prom-client';
import type { Api } from '../context.js';

/** Not in the OpenAPI document, where every route outside /api/v1 is an open one. */
export function metricsRoute(api: Api, scrape: () => Promise<string>): void {
  api.get(
    '/metrics',
    { logLevel: 'warn', config: { role: 'viewer' }, schema: { hide: true } },
    async (_request, reply) => reply.type(prometheusContentType).send(await scrape()),
  );
}
