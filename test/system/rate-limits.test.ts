import { beforeAll, expect, it } from 'vitest';
import { startServer } from '../support/factory.js';
import { ADMIN } from '../support/line.js';
import { eventually, freePort } from '../support/processes.js';

const [REQUESTS, GUESSES] = [40, 5];
let server;

/** The test is the trusted proxy, so it can speak for any address. */
async function from(address, route, { token, body, headers } = {}) {
  const response = await fetch(server.url + route, {
    method: body ? 'POST' : 'GET',
    headers: { 'x-forwarded-for': address, ...(token && { authorization: `Bearer ${token}` }), ...headers },
    body: JSON.stringify(body),
  });
  return { status: response.status, headers: response.headers, text: await response.text() };
}

const statuses = async (count, ask) =>
  (await Promise.all(Array.from({ length: count }, (_, i) => ask(i)))).map(({ status }) => status).sort();
const newToken = async () => (await server.post('/tokens', { name: 'mes', role: 'viewer' })).token;

function expectLimited({ status, headers, text }) {
  expect([status, headers.get('content-type'), JSON.parse(text).code]).toEqual([
    429,
    expect.stringContaining('application/problem+json'),
    'rate-limited',
  ]);
  expect(headers.get('retry-after')).toMatch(/^([1-9]|[1-5]\d|60)$/);
}

beforeAll(async () => {
  const args = ['--trust-proxy', 'loopback', '--sign-in-limit', `${GUESSES}`, '--metrics', 'open'];
  server = await startServer({ GANGFLASH_RATE_LIMIT: `${REQUESTS}` }, args);
});

it('limits wrong tokens from an address, in headers and at /session together', async () => {
  const guess = (i) =>
    i % 2
      ? from('192.0.2.1', '/session', { body: { token: `guess-${i}` } })
      : from('192.0.2.1', '/api/v1/me', { token: `guess-${i}` });
  expect(await statuses(GUESSES + 3, guess)).toEqual([...Array(GUESSES).fill(401), 429, 429, 429]);
  expectLimited(await guess(100));
  expectLimited(await guess(101));
  // What a client writes before the proxy's own entry is not believed.
  expectLimited(await from('192.0.2.99, 192.0.2.1', '/api/v1/me', { token: 'guess' }));
  expect((await from('192.0.2.2', '/api/v1/me', { token: 'typo' })).status).toBe(401);
});

it("lets the line's tokens in from the address of a guesser", async () => {
  const [address, token] = ['192.0.2.3', await newToken()];
  await from(address, '/api/v1/me', { token: ADMIN });
  expect(await statuses(REQUESTS + 1, (i) => from(address, '/api/v1/me', { token: `guess-${i}` }))).toContain(429);
  expect((await from(address, '/api/v1/me', { token })).status).toBe(200);
  expect((await from(address, '/api/v1/me', { token: ADMIN })).status).toBe(200);
  const signedIn = await from(address, '/session', { body: { token } });
  const cookie = signedIn.headers.get('set-cookie').split(';')[0];
  expect((await from(address, '/api/v1/me', { headers: { cookie } })).status).toBe(200);
  expect((await from(address, '/api/v1/me', { headers: { cookie: `${cookie}x` } })).status).toBe(401);
});

it('goes on answering 401 to a program that repeats one wrong token', async () => {
  const ask = () => from('192.0.2.12', '/api/v1/me', { token: 'stale' });
  await ask();
  expect(await statuses(GUESSES * 2, ask)).toEqual(Array(GUESSES * 2).fill(401));
});

it('does not tell a guesser who is over the limit that a short token is right', async () => {
  await statuses(GUESSES, (i) => from('192.0.2.4', '/api/v1/me', { token: `guess-${i}` }));
  expectLimited(await from('192.0.2.4', '/api/v1/me', { token: ADMIN }));
  expect((await from('192.0.2.5', '/api/v1/me', { token: ADMIN })).status).toBe(200);
});

it('limits the requests of each token by itself', async () => {
  const [greedy, modest] = [await newToken(), await newToken()];
  expect(await statuses(REQUESTS, () => from('192.0.2.6', '/api/v1/me', { token: greedy }))).toEqual(
    Array(REQUESTS).fill(200),
  );
  expectLimited(await from('192.0.2.7', '/api/v1/stations', { token: greedy }));
  expect((await from('192.0.2.6', '/api/v1/me', { token: modest })).status).toBe(200);
});

it('limits requests with no token by address, but never a health check or a sign-in', async () => {
  expect(await statuses(REQUESTS, () => from('192.0.2.8', '/api/v1/me'))).toEqual(Array(REQUESTS).fill(401));
  for (const route of ['/api/v1/me', '/', '/openapi.json', '/metrics']) expectLimited(await from('192.0.2.8', route));
  expect((await from('192.0.2.8', '/healthz')).status).toBe(200);
  expect((await from('192.0.2.8', '/session', { body: { token: await newToken() } })).status).toBe(200);
});

it("takes the host and the scheme from a trusted proxy's headers", async () => {
  const signIn = (headers) => from('192.0.2.9', '/session', { body: { token: ADMIN }, headers });
  expect((await signIn({ 'x-forwarded-proto': 'https' })).headers.get('set-cookie')).toMatch(/; Secure$/);
  expect((await signIn({ origin: 'http://line.test', 'x-forwarded-host': 'line.test' })).status).toBe(200);
  expect((await signIn({ origin: 'http://other.test', 'x-forwarded-host': 'line.test' })).status).toBe(403);
});

it('opens /metrics when told to, and makes no label of what a client wrote', async () => {
  await server.request('GET', '/units/chosen-by-client');
  await server.request('GET', '/chosen-by-client');
  const { status, headers, text } = await from('192.0.2.10', '/metrics');
  expect([status, headers.get('content-type')]).toEqual([200, expect.stringContaining('text/plain; version=0.0.4')]);
  expect(text).toContain('_count{method="GET",route="/api/v1/units/:key",status="404"} 1\n');
  expect(text).not.toContain('chosen-by-client');
  const [{ seq }] = await server.sql('SELECT max(seq) AS seq FROM journal');
  expect(text).toContain(`\ngangflash_journal_head ${seq}\n`);
});

it('shows the lag of a destination that is down, until it is removed', async () => {
  const { id } = await server.post('/webhooks', { url: `http://127.0.0.1:${await freePort()}/` });
  await newToken();
  let scrapes = 0;
  const scrape = async () => (await from(`198.51.100.${++scrapes % 250}`, '/metrics')).text;
  await eventually(async () => expect(await scrape()).toContain(`failing{destination="${id}",kind="webhook"} 1\n`));
  expect(await scrape()).toMatch(/^gangflash_destination_lag_entries{.*} [1-9]/m);
  await server.succeed('DELETE', `/webhooks/${id}`);
  expect(await scrape()).not.toContain(`destination="${id}"`);
});

it('outlives a SIGHUP with no certificate to read', async () => {
  server.daemon.child.kill('SIGHUP');
  expect((await from('192.0.2.11', '/healthz')).status).toBe(200);
  expect(await server.daemon.stop()).toBe(0);
});
