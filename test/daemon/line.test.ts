import { beforeAll, describe, expect, it } from 'vitest';
import { APP, baseOf, isBlank, newBoard } from '../support/boards.js';
import { crcText, FLASH, noise } from '../support/firmware.js';
import { Line, outcomes, SERIAL_AT, serialIn } from '../support/line.js';
import { eventually } from '../support/processes.js';

const stuck = () => [{ kind: 'stuck-bit', address: FLASH + 900, bit: 0, value: (APP[900] & 1) ^ 1 }];
const SLOW = noise(15_000);
let line;
beforeAll(async () => void (line = await Line.start({ slots: 32 })));

describe('a run', () => {
  it('field faults 9 and 13: programs 32 slots, some silent, each with its own serial, record and events', async () => {
    const recipe = await line.recipe();
    const events = await line.listen();
    const silent = [3, 4, 5, 6, 7];
    const boards = line.seat(
      ...Array.from({ length: 32 }, (_, i) => ({
        timeScale: 1,
        faults: silent.includes(i) ? [{ kind: 'no-answer' }] : [],
      })),
    );
    const run = await line.start(recipe, undefined, { workOrder: 'WO-1' });
    const jobs = await line.finish(run);

    expect(outcomes(jobs)).toEqual(boards.map((_, i) => (silent.includes(i) ? 'failed/no-answer' : 'passed')));
    jobs.forEach((job, i) => {
      if (silent.includes(i)) return;
      expect([boards[i].read(FLASH, APP.length), serialIn(boards[i])]).toEqual([APP, job.serial]);
      expect(job).toMatchObject({
        run: run.id,
        station: 'line-1',
        slot: String(i + 1),
        recipe: { name: recipe, revision: 1 },
        operation: 'program',
        workOrder: 'WO-1',
        operator: 'admin',
        attempt: 1,
        uid: boards[i].uid,
      });
      expect(job).toMatchObject({
        imageCrc32: crcText(APP),
        crc32: crcText(Buffer.concat([APP, Buffer.from(job.serial)])),
        verifiedBy: 'readback',
        chipId: '0x410',
        bootloaderVersion: '2.2',
        patches: [{ value: job.serial }],
      });
    });
    expect(new Set(jobs.flatMap(({ serial }) => serial ?? [])).size).toBe(27);

    await eventually(() => expect(events.filter(({ type }) => type === 'job.finished')).toHaveLength(32));
    const progress = events.filter(({ type }) => type === 'job.progress');
    expect(progress.length).toBeGreaterThan(0);
    for (const { seq, data } of progress) expect([seq, data.job]).toEqual([undefined, jobs[data.slot - 1].id]);
    for (const { type, data } of events) if (type === 'job.finished') expect(data).toEqual(jobs[data.slot - 1]);
    await eventually(() =>
      expect(line.logs).toContainEqual(expect.objectContaining({ msg: 'job finished', slot: '9', job: jobs[8].id })),
    );
  });

  it('may be one of five, each for another family, at once on one station', async () => {
    const parts = ['STM32F103CB', 'FT32F072xB', 'CW32F030x8', 'HC32L12x', 'CIU32L051x8'];
    const boards = line.seat(...parts.map((part) => ({ part, timeScale: 1 })));
    const recipes = [];
    for (const board of boards) {
      const images = [{ firmware: await line.upload(APP), address: baseOf(board) }];
      recipes.push(
        await line.recipe({
          part: board.part.name,
          images,
          patches: [{ address: baseOf(board) + 0x800, value: 'serial', encoding: 'ascii', length: 8 }],
        }),
      );
    }
    const jobs = (await Promise.all(recipes.map((recipe, i) => line.run(recipe, [{ slot: String(i + 1) }])))).flat();
    expect(outcomes(jobs)).toEqual(Array(5).fill('passed'));
    expect(
      boards.map((board) => [board.read(baseOf(board), APP.length), board.read(baseOf(board) + 0x800, 8).toString()]),
    ).toEqual(jobs.map(({ serial }) => [APP, serial]));
  });

  it('is refused on a busy slot, may queue behind it, and expires there', async () => {
    const recipe = await line.recipe({ image: SLOW, finish: 'stay' });
    line.seat({ timeScale: 5 });
    const first = await line.start(recipe, 1);
    expect(await line.request('POST', '/runs', { recipe, slots: [{ slot: '2' }, { slot: '1' }] })).toMatchObject({
      status: 409,
      body: { code: 'slot-busy' },
    });
    expect(
      (await line.request('POST', '/runs', { recipe, queue: true, slots: [{ slot: '1', barcode: 'B' }] })).status,
    ).toBe(400);
    const hasty = await line.start(recipe, 1, { queue: true, startWithin: 0.1 });
    const patient = await line.start(await line.recipe(), 1, { queue: true });
    expect(outcomes(await line.finish(hasty))).toEqual(['cancelled/expired']);

    await eventually(() => expect(line.ports[0].board.touched).toBe(true));
    expect((await line.get('/stations')).items[0].slots[0]).toMatchObject({
      state: 'busy',
      queued: 1,
      job: { id: first.jobs[0].id },
    });
    await line.post(`/runs/${first.id}/cancel`);
    expect(outcomes([...(await line.finish(first)), ...(await line.finish(patient))])).toEqual([
      'cancelled/cancelled',
      'passed',
    ]);
    expect((await line.request('POST', `/jobs/${patient.jobs[0].id}/cancel`)).status).toBe(409);
  });

  it('holds at most 100 jobs in a queue, and a cancelled board does not boot', async () => {
    const recipe = await line.recipe({ image: SLOW });
    const [board] = line.seat({ timeScale: 20 });
    const running = await line.start(recipe, 1);
    await eventually(() => expect(board.touched).toBe(true));
    const queued = await Promise.all(
      Array.from({ length: 101 }, () => line.request('POST', '/runs', { recipe, queue: true, slots: [{ slot: '1' }] })),
    );
    expect(queued.filter(({ status }) => status !== 201).map(({ body }) => body.code)).toEqual(['queue-full']);
    await Promise.all(
      queued.filter(({ status }) => status === 201).map(({ body }) => line.post(`/jobs/${body.jobs[0].id}/cancel`)),
    );
    await line.post(`/runs/${running.id}/cancel?wait=60`);
    expect([
      (await line.get(`/jobs?recipe=${recipe}&state=cancelled&limit=200`)).items.length,
      isBlank(board, FLASH, 8),
    ]).toEqual([101, true]);
  });

  it('honours an Idempotency-Key, also in a race', async () => {
    const body = { recipe: await line.recipe(), slots: [{ slot: '1' }] };
    line.seat({});
    const send = (sent) => line.request('POST', '/runs', sent, { headers: { 'idempotency-key': 'k1' } });
    const answers = await Promise.all([send(body), send(body), send(body)]);
    expect([answers.map(({ status }) => status).sort(), new Set(answers.map((answer) => answer.body.id)).size]).toEqual(
      [[200, 200, 201], 1],
    );
    expect((await send({ ...body, workOrder: 'other' })).body.code).toBe('idempotency-conflict');
    await line.finish(answers[0].body);
  });
});

describe('a unit', () => {
  it('keeps its serial on a retry, and yield counts it once', async () => {
    const recipe = await line.recipe();
    const [bad, , , , gone] = line.seat(
      { faults: stuck() },
      {},
      { faults: stuck() },
      { faults: [{ kind: 'no-answer' }] },
      {},
    );
    line.ports[4].close();
    const first = await line.run(recipe, 5);
    line.replug(5);
    expect([outcomes(first), gone.touched]).toEqual([
      ['failed/verify-mismatch', 'passed', 'failed/verify-mismatch', 'failed/no-answer', 'faulted/port-unavailable'],
      false,
    ]);

    bad.faults = [];
    const retry = await line.one(recipe, bad);
    expect([retry.state, retry.attempt, retry.serial, serialIn(bad)]).toEqual([
      'passed',
      2,
      first[0].serial,
      first[0].serial,
    ]);
    for (const key of [retry.serial, bad.uid.toLowerCase()])
      expect(await line.get(`/units/${key}`)).toMatchObject({
        uid: bad.uid,
        serial: retry.serial,
        jobs: [first[0], retry],
      });

    const report = await line.get(`/yield?recipe=${recipe}&by=slot`);
    expect(report).toMatchObject({
      units: 3,
      firstPass: 1,
      finalPass: 2,
      firstPassYield: 1 / 3,
      finalYield: 2 / 3,
      unidentifiedFailures: 1,
      failures: [
        { code: 'verify-mismatch', count: 2 },
        { code: 'no-answer', count: 1 },
      ],
    });
    expect(report.groups.map(({ key, firstPassYield }) => [key, firstPassYield])).toEqual([
      ['1', 0],
      ['2', 1],
      ['3', 0],
      ['4', null],
    ]);
    expect(await line.get(`/yield?recipe=${recipe}&from=${retry.startedAt}`)).toMatchObject({
      units: 0,
      firstPassYield: null,
    });
    expect((await line.get(`/yield?recipe=${recipe}&by=day&timeZone=Asia/Shanghai`)).groups[0].key).toMatch(
      /^\d{4}-\d\d-\d\d$/,
    );
    expect((await line.get(`/sequences/${recipe}`)).usage).toEqual({
      total: 9999,
      passed: 2,
      held: 1,
      skipped: 0,
      free: 9996,
    });
    expect((await line.get(`/sequences/${recipe}/values?state=held`)).items).toMatchObject([
      { value: first[2].serial },
    ]);
  });

  it('counts attempts and repeats within one operation', async () => {
    const [test, ship] = [
      await line.recipe({ operation: 'test', onRepeat: 'refuse' }),
      await line.recipe({ onRepeat: 'refuse' }),
    ];
    const board = newBoard();
    const jobs = [await line.one(test, board), await line.one(ship, board)];
    const commands = board.log.length;
    jobs.push(await line.one(ship, board));
    expect([outcomes(jobs), jobs.map(({ attempt }) => attempt)]).toEqual([
      ['passed', 'passed', 'refused/already-programmed'],
      [1, 1, null],
    ]);
    expect(board.log.slice(commands).filter(({ command }) => command === 'erase' || command === 'write')).toEqual([]);
  });

  it('field fault 2: L0 chips that differ only in their third UID word are two', async () => {
    const boards = line.seat(
      ...['01', '02'].map((last) => ({ part: 'STM32L072CZ', uid: `1122334455667788000000${last}` })),
    );
    const jobs = await line.run(await line.recipe({ part: 'STM32L072CZ', erase: 'used' }), 2);
    expect([outcomes(jobs), jobs.map(({ uid }) => uid)]).toEqual([['passed', 'passed'], boards.map(({ uid }) => uid)]);
    expect(serialIn(boards[0])).not.toBe(serialIn(boards[1]));
  });

  it('with a UID that two boards share is refused, also later and alone, unless UIDs are ignored', async () => {
    const recipe = await line.recipe();
    const twins = line.seat(...[0, 1].map(() => ({ uid: 'C10E'.repeat(6) })));
    const jobs = await line.run(recipe, 2);
    expect(outcomes(jobs).sort()).toEqual(['passed', 'refused/identity-conflict']);
    const second = twins[jobs.findIndex(({ state }) => state === 'refused')];
    expect([outcomes([await line.one(recipe, second)]), second.touched]).toEqual([
      ['refused/identity-conflict'],
      false,
    ]);

    line.seat(...twins);
    expect(outcomes(await line.run(await line.recipe({ ignoreUid: true }), 2))).toEqual(['passed', 'passed']);
    expect(serialIn(twins[0])).not.toBe(serialIn(twins[1]));
  });

  it('is known by barcode when it fails before its UID, and its barcode fits no other chip', async () => {
    const recipe = await line.recipe();
    const barcode = `A/1 <b>?%'\x1d21`;
    const board = newBoard({ faults: [{ kind: 'no-answer' }] });
    await line.one(recipe, board, { barcode });
    board.faults = [];
    expect(await line.one(recipe, board, { barcode })).toMatchObject({ state: 'passed', attempt: 2 });
    const other = newBoard();
    expect([outcomes([await line.one(recipe, other, { barcode })]), other.touched]).toEqual([
      ['refused/identity-conflict'],
      false,
    ]);
    expect((await line.get(`/units/${encodeURIComponent(barcode)}`)).uid).toBe(board.uid);
    expect(await line.get(`/yield?recipe=${recipe}`)).toMatchObject({
      units: 1,
      firstPass: 0,
      finalPass: 1,
      unidentifiedFailures: 0,
    });
  });

  it.each([{ part: 'STM32G431KB' }, { part: 'STM32L053R8', variants: { uidAccess: 'refused' } }])(
    'field fault 19: $part with no UID is known by the serial in its flash',
    async (options) => {
      const recipe = await line.recipe({ part: options.part });
      const [board, next] = [newBoard(options), newBoard(options)];
      const jobs = [await line.one(recipe, board), await line.one(recipe, board), await line.one(recipe, next)];
      expect(jobs.map(({ uid, attempt, serial }) => [uid, attempt, serial])).toEqual([
        [null, 1, serialIn(board)],
        [null, 2, serialIn(board)],
        [null, 1, serialIn(next)],
      ]);
      expect(serialIn(board)).not.toBe(serialIn(next));
    },
  );

  it.each([
    ['passed', []],
    ['failed', [{ kind: 'stuck-bit', address: FLASH + 0x200, bit: 0, value: ~APP[0x200] & 1 }]],
  ])('whose stuck bit spells the serial of a board that %s does not get that serial', async (state, faults) => {
    const part = 'STM32G431KB';
    const recipe = await line.recipe({ part, sequence: { start: 2 } });
    const neighbour = await line.one(recipe, newBoard({ part, faults }));
    const stuck = newBoard({ part, faults: [{ kind: 'stuck-bit', address: SERIAL_AT + 7, bit: 0, value: 0 }] });
    const first = await line.one(recipe, stuck);
    const spelt = serialIn(stuck);
    const retry = await line.one(recipe, stuck);
    expect([neighbour.state, first.state, spelt]).toEqual([state, 'failed', neighbour.serial]);
    expect(serialIn(stuck)).toBe(retry.serial);
    expect(retry.serial).not.toBe(neighbour.serial);
  });

  it('that arrives with other firmware is new, whatever stands where the serial goes', async () => {
    const part = 'STM32G431KB';
    const recipe = await line.recipe({ part });
    const { serial } = await line.one(recipe, newBoard({ part }));
    const contents = [
      { address: FLASH, data: Buffer.alloc(256, 7) },
      { address: SERIAL_AT, data: Buffer.from(serial) },
    ];
    const preloaded = newBoard({ part, contents });
    expect(await line.one(recipe, preloaded)).toMatchObject({ state: 'passed', attempt: 1 });
    expect(serialIn(preloaded)).not.toBe(serial);
  });

  it('that shows its UID while protected is refused as a repeat before it is wiped', async () => {
    const part = 'CIU32L051x8';

    const recipe = await line.recipe({ part, protect: 'readout', onProtected: 'unlock', onRepeat: 'refuse' });
    const board = newBoard({ part });
    const jobs = [await line.one(recipe, board), await line.one(recipe, board)];
    expect([outcomes(jobs), board.read(FLASH, APP.length)]).toEqual([['passed', 'refused/already-programmed'], APP]);
  });

  it('that is protected and scanned is refused as a repeat before it is wiped', async () => {
    const recipe = await line.recipe({ protect: 'readout', onProtected: 'unlock', onRepeat: 'refuse' });
    const board = newBoard();
    const jobs = [await line.one(recipe, board, { barcode: 'P1' }), await line.one(recipe, board, { barcode: 'P1' })];
    expect([outcomes(jobs), board.protection, board.read(FLASH, APP.length)]).toEqual([
      ['passed', 'refused/already-programmed'],
      'readout',
      APP,
    ]);
  });
});

describe('a sequence', () => {
  it('that is too short refuses the run up front, yet lets its last board retry', async () => {
    const recipe = await line.recipe({ sequence: { end: 2 } });
    const [bad] = line.seat({ faults: stuck() }, {}, {});
    expect(
      await line.request('POST', '/runs', { recipe, slots: ['1', '2', '3'].map((slot) => ({ slot })) }),
    ).toMatchObject({ status: 409, body: { code: 'sequence-exhausted' } });
    await line.run(recipe, 2);
    const extra = newBoard();
    expect([outcomes([await line.one(recipe, extra)]), extra.touched]).toEqual([['refused/sequence-exhausted'], false]);
    bad.faults = [];
    expect(outcomes([await line.one(recipe, bad), await line.one(recipe, bad, {}, { rework: true })])).toEqual([
      'passed',
      'passed',
    ]);
  });

  it('never gives out what another has', async () => {
    const twinRecipe = () => line.recipe({ sequence: { format: 'TWIN{n:4}' } });
    const serials = [];
    let recipe;
    while (serials.length < 6) {
      recipe = await twinRecipe();
      const boards = line.seat({}, {}, {});
      await line.run(recipe, 3);
      serials.push(...boards.map((board) => serialIn(board)));
    }
    expect(serials.sort()).toEqual([1, 2, 3, 4, 5, 6].map((n) => `TWIN000${n}`));
    expect((await line.get(`/sequences/${recipe}`)).usage).toMatchObject({ passed: 3, skipped: 3 });
  });

  it('whose value outgrows its patch refuses the board and spends nothing', async () => {
    const recipe = await line.recipe({
      sequence: { format: 'G{n}', start: 9 },
      patches: [{ address: SERIAL_AT, value: 'serial', encoding: 'ascii', length: 2 }],
    });
    line.seat({}, {});
    expect(outcomes(await line.run(recipe, 2)).sort()).toEqual(['passed', 'refused/recipe-unfit']);
    expect((await line.get(`/sequences/${recipe}`)).next).toBe(10);
  });
});

it('after all that, the journal replays from any seq with no gap, and the records verify', async () => {
  const [{ head }] = await line.sql('SELECT max(seq)::int AS head FROM journal');
  const events = await line.listen('?after=5');
  await line.one(await line.recipe(), newBoard());
  await eventually(() => expect(events.at(-1)).toMatchObject({ type: 'job.finished', seq: head + 6 }));
  expect(events.flatMap(({ seq }) => seq ?? [])).toEqual(Array.from({ length: head + 1 }, (_, i) => i + 6));
  expect((await line.cli('audit', 'verify', '--json')).json).toMatchObject({ ok: true, entries: head + 6 });
});
