import { readFileSync, truncateSync } from 'node:fs';
import http from 'node:http';
import { json } from 'node:stream/consumers';
import { Readable } from 'node:stream';
import { zipSync } from 'fflate';
import { beforeAll, expect, it } from 'vitest';
import { ADMIN, Line } from '../support/line.js';
import { execute, MAIN, scratchFile } from '../support/processes.js';

const MIB = 2 ** 20;
/** A process that took any of these inputs in whole would die of it. */
const CAPPED = { NODE_OPTIONS: '--max-old-space-size=192' };
const MOST_RESIDENT_MIB = 768;

let line;
beforeAll(async () => void (line = await Line.start({ slots: 1, env: CAPPED })));

/** Offers 16 GiB, and tells how much had gone when the answer came. */
function flood(route, headers = {}, opening = '') {
  let sent = 0;
  const chunk = Buffer.alloc(MIB, ' ');
  const body = Readable.from(
    (function* () {
      yield Buffer.from(opening);
      while (sent++ < 16 * 1024) yield chunk;
    })(),
    { highWaterMark: 1 },
  );
  return new Promise((resolve) => {
    const options = { method: 'POST', agent: false, headers: { authorization: `Bearer ${ADMIN}`, ...headers } };
    const request = http.request(`${line.url}/api/v1${route}`, options);
    const end = (problem) => (resolve({ sent, problem }), body.destroy(), request.destroy());
    request.on('response', (response) => json(response).then(end, () => end('hung up')));
    // A client that keeps sending may meet the closed connection before it reads the answer.
    request.on('error', () => end('hung up'));
    body.pipe(request);
  });
}

const FORM = { 'content-type': 'multipart/form-data; boundary=b' };
const FORM_OPENING = '--b\r\ncontent-disposition: form-data; name="file"; filename="a.bin"\r\n\r\n';

it.each([
  ['JSON', '/recipes', /1 MiB/, 1],
  ['firmware', '/firmware?name=a.bin', /64 MiB/, 64],
  ['firmware in a form', '/firmware', /64 MiB/, 64, FORM, FORM_OPENING],
  ['a list', '/sequences/import?name=a', /64 MiB/, 64],
])('stops reading endless %s at its limit', async (_, route, limit, mib, ...rest) => {
  const { sent, problem } = await flood(route, ...rest);
  if (problem !== 'hung up') expect(problem).toMatchObject({ status: 413, detail: expect.stringMatching(limit) });
  expect(sent).toBeLessThan(mib + 64);
});

it.each([
  ['/recipes', MIB, /1 MiB/],
  ['/firmware?name=a.bin', 64 * MIB, /64 MiB/],
  ['/firmware/partition?name=a.img', 8192 * MIB, /8 GiB/],
])('refuses a body for %s by its stated length, before any of it is sent', async (route, limit, named) => {
  const headers = { authorization: `Bearer ${ADMIN}`, 'content-length': limit + 1 };
  const request = http.request(`${line.url}/api/v1${route}`, { method: 'POST', agent: false, headers });
  const problem = await new Promise((resolve, reject) =>
    request
      .on('response', (response) => resolve(json(response)))
      .on('error', reject)
      .flushHeaders(),
  );
  request.destroy();
  expect(problem).toMatchObject({ code: 'too-large', detail: expect.stringMatching(named) });
});

it.each([
  ['just over the limit', () => `id\n${Array.from({ length: 1_000_001 }, (_, i) => `K${i}`).join('\n')}`, /1,000,000/],
  ['of thirty million rows', () => 'a\n'.repeat(30_000_000), /1,000,000/],
  ['of one endless row', () => `id\n${'a,'.repeat(30_000_000)}`, /1 MiB/],

  ['in a workbook that unpacks to 600 MiB', () => packedWorkbook(), /500 MiB/],
])('refuses a list %s', async (_, make, limit) => {
  const { body } = await line.request('POST', '/sequences/import?name=big', Buffer.from(make()));
  expect(body).toMatchObject({ code: 'too-large', detail: expect.stringMatching(limit) });
});

function packedWorkbook() {
  const zip = Buffer.from(zipSync({ 'xl/worksheets/sheet1.xml': Buffer.alloc(MIB) }, { level: 0 }));
  zip.writeUInt32LE(600 * MIB, zip.indexOf('PK\x01\x02') + 24);
  return zip;
}

it('refuses a run of more slots than a station can have', async () => {
  const slots = Array.from({ length: 50_000 }, (_, slot) => ({ slot }));
  const { body } = await line.request('POST', '/runs', { recipe: 'any', slots });
  expect(body.detail).toMatch(/at most 256 slots/);
});

it('the command line refuses a huge file and a huge station', async () => {
  const huge = scratchFile('huge.hex', ':');
  truncateSync(huge, 16 * 1024 * MIB);
  const slot = (name) => ({ name, link: { type: 'serial', path: `p${name}` } });
  const slots = Array.from({ length: 17_000 }, (_, name) => slot(name));
  const station = scratchFile('station.json', JSON.stringify({ station: 'big', slots }));
  for (const [limit, ...args] of [
    [/64 MiB/, 'image', huge],
    [/at most 256 slots/, 'worker', '--config', station],
  ]) {
    const { code, stderr } = await execute(process.execPath, [MAIN, ...args], { env: CAPPED });
    expect([code, stderr]).toEqual([2, expect.stringMatching(limit)]);
  }
});

it('has stayed small through all that, and still programs', async () => {
  const peakKib = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${line.daemon.child.pid}/status`, 'utf8'))[1]);
  expect(peakKib / 1024).toBeLessThan(MOST_RESIDENT_MIB);
  expect((await line.one(await line.recipe(), {})).state).toBe('passed');
});
