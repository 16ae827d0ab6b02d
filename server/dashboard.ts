import { fileURLToPath } from 'node:url';
import fastifyStatic from '@fastify/static';
import type { Api } from './context.js';

/** Where the build puts the dashboard, beside the built server. */
const FOLDER = fileURLToPath(new URL('../dashboard/', import.meta.url));

/** Nothing inline and nothing from elsewhere. The one `data:` image is a badge's QR code, which the page draws. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self' data:",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ');

/** The page and its assets. They hold no data, so they need no token. */
export function dashboardRoutes(app: Api): void {
  void app.register(async (pages: Api) => {
    pages.addHook('onRequest', async (_request, reply) => {
      reply.headers({
        'content-security-policy': POLICY,
        'x-content-type-options': 'nosniff',
        'referrer-policy': 'same-origin',
      });
    });
    // An asset's name holds its hash, so only the page has to be asked for again after an upgrade.
    await pages.register(fastifyStatic, { root: `${FOLDER}assets`, prefix: '/assets/', immutable: true, maxAge: '1y' });
    pages.get('/', { schema: { hide: true } }, (_request, reply) =>
      reply.sendFile('index.html', FOLDER, { immutable: false, maxAge: 0 }),
    );
  });
}
