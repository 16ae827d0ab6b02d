import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { APP, newBoard } from '../support/boards.js';
import { FLASH, intelHex, noise } from '../support/firmware.js';
import { ADMIN, Line } from '../support/line.js';
import { gangflash, launch, MAIN, ROOT, scratchFile } from '../support/processes.js';

const HEX = intelHex([{ address: FLASH, data: APP }]);
let line;
beforeAll(async () => void (line = await Line.start({ slots: 2 })));

describe('firmware', () => {
  it('comes as the body under any content type, or in a form, and goes back unchanged', async () => {
    const sha256 = createHash('sha256').update(HEX).digest('hex');
    const form = new FormData();
    form.append('file', new Blob([HEX]), 'app.hex');
    expect(await line.request('POST', '/firmware', form)).toMatchObject({
      status: 201,
      body: { sha256, name: 'app.hex', format: 'hex', segments: [{ address: '0x08000000', length: 1500 }] },
    });
    for (const type of ['text/plain', 'application/json', 'application/x-www-form-urlencoded']) {
      expect(
        (await line.request('POST', '/firmware?name=app.hex', Buffer.from(HEX), { headers: { 'content-type': type } }))
          .body.sha256,
      ).toBe(sha256);
    }
    const large = noise(2.5 * 2 ** 20);
    expect((await line.get(`/firmware/${await line.upload(large)}/file`)).equals(large)).toBe(true);
  });
});

describe('bad requests', () => {
  const recipe = async (fields) => ({
    name: 'bad',
    part: 'STM32F103CB',
    images: [{ firmware: await line.upload(HEX, 'app.hex') }],
    ...fields,
  });

  it.each([
    [
      'POST',
      '/firmware?name=a.hex',
      () => Buffer.from(HEX.replace(/..\n/, '00\n')),
      422,
      'invalid-image',
      /a.hex, line 1/,
    ],
    ['POST', '/recipes', () => recipe({ part: 'STM32F130CB' }), 422, 'unknown-part', /Near names/],
    ['POST', '/recipes', () => recipe({ verify: 'off' }), 400, 'invalid-request', /verify/],
    ['POST', '/recipes', () => recipe({ protekt: 'readout' }), 400, 'invalid-request', /protekt: unknown key/],
    ['POST', '/recipes', () => recipe({ serial: { sequence: 'none' } }), 422, 'unknown-sequence', /"none"/],
    ['POST', '/recipes', () => recipe({ images: [{ firmware: '0'.repeat(64) }] }), 422, 'unknown-firmware', /0000/],
    [
      'POST',
      '/recipes',
      async () => recipe({ images: [{ firmware: await line.upload(APP) }] }),
      422,
      'invalid-recipe',
      /images\[0\].address/,
    ],
    [
      'POST',
      '/recipes',
      async () => recipe({ images: [{ firmware: await line.upload(APP), address: '0x0801FF00' }] }),
      422,
      'image-does-not-fit',
      /0x08020000/,
    ],
    ['POST', '/recipes', () => Buffer.from('{"name":'), 400, 'invalid-request', /not JSON/],
    ['POST', '/recipes', () => ({ name: 'x'.repeat(2 ** 20) }), 413, 'too-large', /1 MiB/],
    ['POST', '/sequences', () => ({ name: 'a\0b' }), 400, 'invalid-request', /name/],
    ['POST', '/runs', () => ({ recipe: 'none' }), 404, 'not-found', /"none"/],
    [
      'POST',
      '/runs',
      async () => ({ recipe: await line.recipe(), slots: [{ slot: '9' }] }),
      422,
      'unknown-slot',
      /"9"/,
    ],
    [
      'POST',
      '/runs',
      async () => ({
        recipe: await line.recipe({ patches: [{ address: FLASH, value: 'barcode', encoding: 'ascii', length: 4 }] }),
      }),
      422,
      'value-does-not-fit',
      /no barcode/,
    ],
    ['GET', '/jobs?from=yesterday', null, 400, 'invalid-request', /from/],
    ['GET', '/jobs?serail=1', null, 400, 'invalid-request', /serail/],
    ['GET', '/jobs?after=x', null, 400, 'invalid-request', /after/],
    ['GET', '/units/%00', null, 400, 'invalid-request', /key/],
    ['GET', "/units/'%20OR%201=1", null, 404, 'not-found', /' OR 1=1/],
    ['GET', '/units/%E0%A4%A', null, 400, 'invalid-request', /url/],
    ['GET', '/nothing', null, 404, 'not-found', /no route/],
  ])('%s %s: %#', async (method, route, body, status, code, detail) => {
    const answer = await line.request(method, route, (await body?.()) ?? undefined);
    expect(answer).toMatchObject({
      status,
      type: expect.stringContaining('application/problem+json'),
      body: { status, code, detail: expect.stringMatching(detail), hint: expect.any(String) },
    });
  });

  it('have made no job', async () => expect(await line.get('/jobs')).toEqual({ items: [], next: null }));
});

describe('recipes', () => {
  it('get a revision for each change, and can be compared and retired', async () => {
    const body = {
      name: 'a/b ü',
      part: 'stm32f103cbt6',
      images: [{ firmware: await line.upload(APP), address: FLASH }],
    };
    const route = `/recipes/${encodeURIComponent(body.name)}`;
    expect(await line.post('/recipes', body)).toMatchObject({
      revision: 1,
      part: 'STM32F103CB',
      images: [{ address: '0x08000000' }],
      erase: 'all',
      finish: 'run',
    });
    expect([
      (await line.post('/recipes', body)).revision,
      (await line.post('/recipes', { ...body, erase: 'used' })).revision,
    ]).toEqual([1, 2]);
    expect((await line.get(`${route}/diff`)).differences).toEqual([{ path: 'erase', from: 'all', to: 'used' }]);
    await line.post(`${route}/revisions/2/retire`);
    expect((await line.get(`${route}/revisions`)).items.map(({ retiredAt }) => retiredAt !== null)).toEqual([
      false,
      true,
    ]);
    expect((await line.request('POST', '/runs', { recipe: body.name, revision: 2 })).body.code).toBe('recipe-retired');
    expect((await line.one(body.name, newBoard())).recipe.revision).toBe(1);
  });

  it("may define a clone's part", async () => {
    const recipe = await line.recipe({ part: { base: 'STM32F103CB', name: 'CLONE-1', chipIds: ['0x777'] } });
    const board = newBoard({ variants: { idReply: [0x07, 0x77] } });
    expect([await line.one(recipe, board), board.read(FLASH, APP.length)]).toMatchObject([
      { state: 'passed', part: 'CLONE-1' },
      APP,
    ]);
  });
});

it('lists are paged, in either order, and filtered', async () => {
  const { items } = await line.get('/jobs');
  const first = await line.get('/jobs?limit=1');
  expect([first.items, await line.get(`/jobs?limit=1&after=${first.next}`)]).toEqual([
    [items[0]],
    { items: [items[1]], next: null },
  ]);
  expect((await line.get('/jobs?order=desc')).items).toEqual(items.toReversed());
  const { uid, serial, firmware, finishedAt } = items[1];
  for (const query of [
    `uid=${uid.toLowerCase()}`,
    `serial=${serial}`,
    `from=${finishedAt}&firmware=${firmware[0]}&state=passed&station=line-1&slot=1`,
  ]) {
    expect((await line.get(`/jobs?${query}`)).items).toEqual([items[1]]);
  }
});

describe('access', () => {
  it('every documented route needs a token, and the role that it documents', async () => {
    const roles = ['viewer', 'operator', 'engineer', 'admin'];
    const tokens = await Promise.all(
      roles.map(async (role) => (await line.post('/tokens', { name: role, role })).token),
    );
    const { paths } = await (await fetch(`${line.url}/openapi.json`)).json();
    const routes = Object.entries(paths).flatMap(([route, methods]) =>
      Object.entries(methods).map(([method, { description }]) => ({ route, method, description })),
    );
    const guarded = routes.filter(({ route }) => route.startsWith('/api/v1'));
    expect(routes.filter((route) => !guarded.includes(route)).map(({ route }) => route)).toEqual([
      '/healthz',
      '/readyz',
      '/session',
      '/session',
    ]);
    expect(guarded.length).toBeGreaterThan(30);
    for (const { route, method, description } of guarded) {
      const call = async (token) =>
        (await line.request(method.toUpperCase(), route.slice(7).replace(/\{\w+\}/g, 'none'), undefined, { token }))
          .status;
      const needed = roles.indexOf(/role `(\w+)`/.exec(description)[1]);
      expect([route, await call(null), await call('wrong')]).toEqual([route, 401, 401]);
      for (const [i, token] of tokens.entries())
        expect([route, roles[i], (await call(token)) === 403]).toEqual([route, roles[i], i < needed]);
      if (method !== 'get') expect([route, needed > 0]).toEqual([route, true]);
    }
    expect((await fetch(`${line.url}/docs`)).status).toBe(200);
  });

  it('tokens are stored hashed, stay out of the log, and can be revoked', async () => {
    const { id, token } = await line.post('/tokens', { name: 'mes', role: 'viewer' });
    await line.listen(`?token=${token}`);
    const stored = JSON.stringify([
      await line.sql('SELECT * FROM tokens'),
      await line.sql('SELECT * FROM journal'),
      line.daemon.stderr,
    ]);
    expect([stored.includes(token), stored.includes(ADMIN)]).toEqual([false, false]);
    await line.succeed('DELETE', `/tokens/${id}`);
    expect((await line.request('GET', '/jobs', undefined, { token })).status).toBe(401);
  });
});

describe('the command line', () => {
  it('finds the daemon and a token by itself', async () => {
    const recipe = await line.recipe();
    line.seat({}, { faults: [{ kind: 'no-answer' }] });
    const run = await line.cli('run', recipe, '--barcode', '1=CLI=1', '--slot', '2', '--json');
    expect([run.code, run.json.jobs.map(({ state }) => state)]).toEqual([1, ['failed', 'passed']]);
    expect((await line.cli('trace', 'CLI=1')).stdout).toContain(run.json.jobs[1].serial);
    expect((await line.cli('yield', '--recipe', recipe)).stdout).toContain('First-pass yield: 100.0% (1 of 1 units)');
    expect(await line.cli('trace', 'nobody', '--json')).toMatchObject({
      code: 2,
      json: { error: { code: 'not-found' } },
    });
  });

  it('keeps a second daemon off the data folder, and a second worker off the station', async () => {
    const [serve, worker] = await Promise.all([
      line.cli('serve', '--port', '0'),
      line.cli('worker', '--config', line.config),
    ]);
    expect([serve, worker]).toMatchObject([
      { code: 2, stderr: expect.stringContaining('Another Gangflash') },
      { code: 2, stderr: expect.stringContaining('already being run') },
    ]);
  });

  it('adds a station with `worker`, after which a run must name one', async () => {
    const other = new Line({ slots: 1, name: 'line-2' });
    const [board] = other.seat({});
    await launch(process.execPath, [MAIN, 'worker', '--config', other.config, '--data-dir', line.dataDir]).printed(
      /is ready/,
    );
    const recipe = await line.recipe();
    expect((await line.request('POST', '/runs', { recipe })).body.detail).toMatch(/station: is required/);
    expect([await line.run(recipe, undefined, { station: 'line-2' }), board.read(FLASH, APP.length)]).toMatchObject([
      [{ state: 'passed', station: 'line-2' }],
      APP,
    ]);
  });

  it('names the key of a bad station file', async () => {
    const config = scratchFile(
      's.yaml',
      'station: a\nslots:\n  - name: 1\n    link: {type: serial, path: /dev/x, buad: 9600}\n',
    );
    expect(await gangflash('serve', '--config', config)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('slots[0].link.buad: unknown key'),
    });
  });
});

describe('the database', () => {
  it('has the tables, columns and indexes of the Prisma schema', async () => {
    const types = {
      String: 'text',
      Int: 'int4',
      BigInt: 'int8',
      Boolean: 'bool',
      Json: 'jsonb',
      Bytes: 'bytea',
      DateTime: 'timestamptz',
    };
    const [columns, indexes] = [[], []];
    for (const [, body] of readFileSync(path.join(ROOT, 'prisma/schema.prisma'), 'utf8').matchAll(
      /^model \w+ \{([^}]*)\}/gm,
    )) {
      const table = /@@map\("(\w+)"\)/.exec(body)[1];
      for (const [, name, type, mark, rest] of body.matchAll(/^ +(\w+) +(\w+)(\?|\[\])?(.*)/gm)) {
        if (types[type])
          columns.push(`${table}.${name} ${mark === '[]' ? '_' : ''}${types[type]} ${mark === '?' ? 'YES' : 'NO'}`);
        if (/@(id|unique)/.test(rest)) indexes.push(`${table} (${name})`);
      }
      for (const [, names] of body.matchAll(/@@(?:id|index|unique)\(\[(.*?)\]/g)) indexes.push(`${table} (${names})`);
    }
    const found = async (query) =>
      (await line.sql(query))
        .map(({ text }) => text)
        .filter((text) => !text.startsWith('_prisma'))
        .sort();
    expect(
      await found(
        `SELECT concat(table_name, '.', column_name, ' ', udt_name, ' ', is_nullable) AS text FROM information_schema.columns WHERE table_schema = 'public'`,
      ),
    ).toEqual(columns.sort());
    expect(
      await found(
        `SELECT tablename || ' ' || replace(substring(indexdef FROM '\\(.*'), '"', '') AS text FROM pg_indexes WHERE schemaname = 'public' AND indexdef NOT LIKE '%WHERE%'`,
      ),
    ).toEqual(indexes.sort());
  });

  it('refuses to change what is permanent', async () => {
    for (const statement of [
      `UPDATE jobs SET serial = 'x'`,
      'DELETE FROM jobs',
      `UPDATE journal SET type = 'x'`,
      'TRUNCATE journal',
      'DELETE FROM allocations',
      `UPDATE recipes SET body = '{}'`,
    ]) {
      await expect(line.sql(statement)).rejects.toThrow(/permanent/);
    }
  });
});
