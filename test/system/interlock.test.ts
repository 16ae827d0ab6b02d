import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { json } from 'node:stream/consumers';
import { beforeAll, beforeEach, expect, it } from 'vitest';
import { APP, newBoard, writesOf } from '../support/boards.js';
import { FLASH } from '../support/firmware.js';
import { Line, outcomes, SERIAL_AT, serialIn } from '../support/line.js';
import { atEnd, eventually } from '../support/processes.js';

let line, asked, answer;

beforeAll(async () => {
  const mes = http.createServer(async (request, response) => {
    const question = await json(request);
    asked.push({ ...question, authorization: request.headers.authorization, path: request.url });
    const reply = answer(question, response);
    if (reply && reply !== response) response.end(JSON.stringify(reply));
  });
  await once(mes.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => mes.close().closeAllConnections());
  const url = `http://127.0.0.1:${mes.address().port}/may-program`;
  line = await Line.start({ station: { interlock: { url, timeout: 3, headers: { Authorization: 'Bearer mes' } } } });
});
beforeEach(() => void (asked = []));

const isUntouched = (board) => !board.log.some(({ command }) => /write|erase|protect/.test(command));

it('asks before the erase, and a yes lets the sequence give the serial', async () => {
  const [recipe, board] = [await line.recipe(), newBoard()];
  let wasUntouched;
  answer = () => ((wasUntouched = isUntouched(board)), { allow: true, ownField: 1 });
  const job = await line.one(recipe, board, { barcode: 'B1' }, { workOrder: 'WO-1' });
  expect([job.state, wasUntouched, serialIn(board)]).toEqual(['passed', true, `${recipe.toUpperCase()}-0001`]);
  expect(asked).toEqual([
    {
      ...{ job: job.id, run: job.run, station: 'line-1', slot: '1', recipe: { name: recipe, revision: 1 } },
      ...{ part: 'STM32F103CB', operation: 'program', workOrder: 'WO-1', operator: 'admin' },
      ...{ uid: job.uid, barcode: 'B1', serial: null, protected: false },
      ...{ authorization: 'Bearer mes', path: '/may-program' },
    },
  ]);
});

it("programs the MES's serial and values, keeps its secrets, and gives the same serial on a retry", async () => {
  const patches = [
    { address: SERIAL_AT, value: 'serial', encoding: 'ascii', length: 8 },
    { address: SERIAL_AT + 8, value: { run: 'mac' }, encoding: 'bytes', length: 2 },
    { address: SERIAL_AT + 10, value: { run: 'key' }, encoding: 'ascii', length: 6 },
  ];
  const [recipe, board] = [await line.recipe({ patches, finish: 'stay' }), newBoard()];
  const extras = { values: { mac: '41:42' }, secrets: { key: 'sesame' } };
  answer = () => ({ allow: true, serial: 'MES-0001', ...extras });
  expect(await line.one(recipe, board)).toMatchObject({ state: 'passed', serial: 'MES-0001' });
  answer = () => ({ allow: true, ...extras });
  expect(await line.one(recipe, board)).toMatchObject({ state: 'passed', serial: 'MES-0001' });
  expect([serialIn(board, 16), asked[1].serial]).toEqual(['MES-0001ABsesame', 'MES-0001']);
  expect((await line.get('/units/MES-0001')).jobs).toHaveLength(2);
  expect((await line.get(`/sequences/${recipe}`)).next).toBe(1);
  expect(JSON.stringify(await line.get('/events?limit=1000')) + line.daemon.stderr).not.toContain('sesame');

  answer = () => ({ allow: true, serial: 'MES-0002', ...extras });
  expect(outcomes([await line.one(recipe, board)])).toEqual(['refused/identity-conflict']);
  answer = () => ({ allow: true, serial: 'MES-0002' });
  expect(outcomes([await line.one(recipe, newBoard())])).toEqual(['refused/recipe-unfit']);
  expect((await line.request('GET', '/units/MES-0002')).status).toBe(404);
});

it('gives a serial that the MES repeats to one board only', async () => {
  const recipe = await line.recipe({ serial: { sequence: '@interlock' } });
  answer = () => ({ allow: true, serial: 'TWICE-01' });
  const boards = line.seat({}, {}, {}, {});
  expect(outcomes(await line.run(recipe, 4)).sort()).toEqual(['passed', ...Array(3).fill('refused/identity-conflict')]);
  expect(boards.filter((board) => !isUntouched(board)).map((board) => serialIn(board))).toEqual(['TWICE-01']);
  answer = () => ({ allow: true });
  expect(outcomes([await line.one(recipe, newBoard())])).toEqual(['refused/mes-unavailable']);
  expect((await line.get('/sequences')).items[0]).toMatchObject({ name: '@interlock', kind: 'interlock' });
});

it("knows a board with no UID again by the MES's serial in its flash", async () => {
  const [recipe, board] = [await line.recipe({ ignoreUid: true, finish: 'stay' }), newBoard()];
  answer = ({ serial }) => ({ allow: true, serial: serial ?? 'NOUID-01' });
  const jobs = [await line.one(recipe, board), await line.one(recipe, board)];
  expect(jobs).toMatchObject([1, 2].map((attempt) => ({ state: 'passed', serial: 'NOUID-01', attempt })));
});

it('asks before a protected chip is wiped, and again once it shows its UID', async () => {
  const [recipe, board] = [await line.recipe({ onProtected: 'unlock' }), newBoard({ protected: true })];
  answer = () => ({ allow: false });
  expect(outcomes([await line.one(recipe, board)])).toEqual(['refused/mes-refused']);
  expect(board.protection).toBe('readout');
  answer = () => ({ allow: true });
  const job = await line.one(recipe, board);
  expect(board.read(FLASH, APP.length)).toEqual(APP);
  expect(asked.slice(1)).toMatchObject([
    { protected: true, uid: null },
    { protected: false, uid: job.uid },
  ]);
});

it("reports the MES's serials, and keeps the name of their sequence", async () => {
  expect((await line.cli('sequence', 'list')).stdout).toMatch(/@interlock +interlock +given by the MES/);
  expect((await line.cli('sequence', 'report', '@interlock')).stdout).toMatch(/^3 serials from the MES: 3 on passed/);
  const { body } = await line.request('POST', '/sequences', { name: '@interlock', format: 'X{n:4}' });
  expect(body.code).toBe('invalid-sequence');
});

it('leaves a protected chip alone when the only answer that it will get cannot be used', async () => {
  const recipe = await line.recipe({ onProtected: 'unlock', ignoreUid: true, serial: { sequence: '@interlock' } });
  const board = newBoard({ protected: true });
  const jobs = [];
  for (const serial of [null, 'TWICE-01', 'FAR-TOO-LONG-FOR-ITS-PATCH']) {
    answer = () => ({ allow: true, serial });
    jobs.push(await line.one(recipe, board));
  }
  expect(outcomes(jobs)).toEqual(['refused/mes-unavailable', 'refused/identity-conflict', 'refused/recipe-unfit']);
  expect(isUntouched(board)).toBe(true);
  answer = () => ({ allow: true, serial: 'WIPED-01' });
  expect([(await line.one(recipe, board)).state, serialIn(board)]).toEqual(['passed', 'WIPED-01']);
});

it('lets the MES repeat, but not replace, a serial from an earlier operation', async () => {
  const board = newBoard();
  const plain = await line.recipe({ operation: 'test', serial: undefined, patches: [], finish: 'stay' });
  const last = await line.recipe({ operation: 'ship', serial: { sequence: '@interlock' } });
  answer = ({ serial }) => ({ allow: true, serial });
  const { serial } = await line.one(await line.recipe({ finish: 'stay' }), board);
  expect(await line.one(plain, board)).toMatchObject({ state: 'passed', serial });
  answer = () => ({ allow: true, serial: 'OTHER-01' });
  expect(outcomes([await line.one(plain, board)])).toEqual(['refused/identity-conflict']);
  answer = ({ serial }) => ({ allow: true, serial });
  expect([(await line.one(last, board)).state, serialIn(board)]).toEqual(['passed', serial]);
});

const raw = (text) => (_, reply) => void reply.socket.end(text);
const NOES = [
  ['a no that breaks off', raw('HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\n{"allow":f'), 'mes-unavailable', /broke/],
  ['half of a 403', raw('HTTP/1.1 403 No\r\ncontent-length: 99\r\n\r\n'), 'mes-unavailable', /403/],
  ['a no without HTTP', raw('{"allow":false}'), 'mes-unavailable', /not valid HTTP/],
  ['status 101', raw('HTTP/1.1 101 Go\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n'), 'mes-unavailable', /101/],
  ['a huge key', () => ({ allow: true, values: { ['k'.repeat(9999)]: '' } }), 'mes-unavailable', /^.{1,600}$/],
  ['a no', () => ({ allow: false, reason: 'Failed ICT\u0000\n' }), 'mes-refused', /: Failed ICT$/],
  ['a no with status 503', (_, reply) => reply.writeHead(503).end('{"allow":false}'), 'mes-refused', /no reason/],
  ['a no with a bad serial', () => ({ allow: false, serial: {} }), 'mes-refused', /no reason/],
  ['a yes as text', () => ({ allow: 'false' }), 'mes-unavailable', /allow: expected true or false/],
  ['a yes with status 403', (_, reply) => reply.writeHead(403).end('{"allow":true}'), 'mes-unavailable', /403/],
  ['a redirect', (_, reply) => reply.writeHead(307, { location: '/other' }).end(), 'mes-unavailable', /307/],
  ['a web page', (_, reply) => reply.end('<html>'), 'mes-unavailable', /not JSON/],
  ['an endless answer', (_, reply) => void reply.write(Buffer.alloc(2 ** 21)), 'mes-unavailable', /1 MiB/],
];
const SILENCES = [
  ['silence', () => undefined, 'mes-unavailable', /within 3 s/],
  ['a dropped connection', (_, reply) => void reply.destroy(), 'mes-unavailable', /hang up|reset/i],
  ['status 500', (_, reply) => reply.writeHead(500).end(), 'mes-unavailable', /500/],
];

async function expectRefusal(reply, code, message) {
  const [recipe, board] = [await line.recipe(), newBoard()];
  [answer, asked] = [reply, []];
  const job = await line.one(recipe, board);
  expect(job).toMatchObject({
    state: 'refused',
    serial: null,
    error: { code, message: expect.stringMatching(message) },
  });
  expect([isUntouched(board), asked.length]).toEqual([true, 1]);
}

it.each([...NOES, ...SILENCES])('leaves the board untouched on %s', (_, ...rest) => expectRefusal(...rest));

it('can be cancelled while the MES thinks', async () => {
  const [recipe, [board]] = [await line.recipe(), line.seat({})];
  let release;
  answer = (_, reply) => void (release = () => reply.end('{"allow":true}'));
  const run = await line.start(recipe, 1);
  await eventually(() => expect(asked).toHaveLength(1));
  await line.post(`/jobs/${run.jobs[0].id}/cancel`);
  expect((await line.finish(run))[0].state).toMatch(/cancelled|refused/);
  release();
  expect(writesOf(board)).toEqual([]);
});

it('with `onNoAnswer: allow`, goes on without the MES and says so, but never against it', async () => {
  await line.daemon.stop();
  const station = JSON.parse(readFileSync(line.config, 'utf8'));
  station.interlock.onNoAnswer = 'allow';
  writeFileSync(line.config, JSON.stringify(station));
  await line.serve();

  const [recipe, board] = [await line.recipe(), newBoard()];
  answer = SILENCES[2][1];
  const job = await line.one(recipe, board);
  expect(job.warnings).toContain("Programmed without the MES's consent: it answered with HTTP status 500.");
  expect(serialIn(board)).toBe(job.serial);
  const { items } = await line.get('/events?limit=1000');
  expect(items.findLast(({ type }) => type === 'job.interlock').data).toMatchObject({ id: job.id, allow: null });
  for (const [, ...rest] of NOES) await expectRefusal(...rest);
  expect((await line.cli('audit', 'verify')).code).toBe(0);
});
