import { describe, it } from 'vitest';
import { parseFixture } from '../../core/fixture.js';
import { SimulatedRfc2217Port } from '../../simulator/index.js';
import { TelnetDecoder } from '../../workers/links/telnet.js';
import { programBoards } from '../../workers/session/gang.js';
import { APP, baseOf, flash, flashWired, newBoard, RESETTABLE } from '../support/boards.js';
import { bytes, FLASH, noise, rawImage } from '../support/firmware.js';
import { freePort } from '../support/processes.js';

const holdsApp = (board) => board.read(baseOf(board), APP.length).equals(APP);

describe.concurrent('entering the bootloader', () => {
  const steps = [{ set: { dtr: false, rts: true } }, { wait: 20 }, { set: { dtr: true } }, { wait: 100 }];

  // Opening a port asserts both lines, which is field fault 10.
  it.for([
    [{ reset: 'dtr', boot: '!rts' }, { entry: 'dtr-reset-rts-boot' }],
    [{ reset: 'dtr', boot: 'rts' }, { entry: 'dtr-reset-rts-boot-inverted' }],
    [{ reset: 'rts', boot: '!dtr' }, { entry: 'rts-reset-dtr-boot' }],
    [{ reset: 'rts', boot: 'dtr' }, { entry: 'rts-reset-dtr-boot-inverted' }],
    [
      { power: 'dtr', boot: 'rts' },
      { entry: 'power-cycle', lines: { power: 'dtr', boot: 'rts' } },
    ],
    [
      { reset: '!dtr', boot: 'rts' },
      { entry: steps, exit: 'reset', lines: { reset: 'not-dtr', boot: 'rts' } },
    ],
  ])('%j by %j, and out again into the program', async ([wiring, fixture], { expect }) => {
    const board = newBoard();
    const job = await flashWired(board, { port: { wiring }, fixture, finish: 'reset' });
    expect([job.error, job.resets, holdsApp(board), board.state]).toEqual([null, 0, true, 'running']);
  });

  it.for([
    ['CW32F003x4', 'cw32-clock', false],
    ['HC32L12x', 'hc32-handshake', false],
    ['HC32L12x', 'hc32-handshake', true],
  ])('%s with no boot pin, by %s (single wire: %s)', async ([part, entry, echo], { expect }) => {
    const board = newBoard({ part, variants: { hasBootPin: false }, timeScale: 1 });
    const job = await flashWired(board, {
      port: { wiring: { reset: 'dtr' }, echo },
      fixture: { entry },
      link: { echo },
      maxBaud: 500_000,
    });
    expect([job.error, holdsApp(board)]).toEqual([null, true]);
  });

  it('takes the power off after a failure too', async ({ expect }) => {
    const board = newBoard({ faults: [{ kind: 'refused-block', write: 0, times: 99 }] });
    const lines = { power: 'dtr', boot: 'rts' };
    const job = await flashWired(board, {
      port: { wiring: lines },
      fixture: { lines, entry: 'power-cycle', exit: 'power-off' },
    });
    expect([job.state, board.state]).toEqual(['failed', 'unpowered']);
  });

  it('refuses a step on a line that has no name, and faults on a port that has no lines', async ({ expect }) => {
    expect(() => parseFixture({ entry: 'power-cycle' })).toThrow(/entry: it sets the line "power"/);
    expect(() => parseFixture({ lines: { reset: 'dtr', boot: 'not-dtr' } })).toThrow(/two lines are on dtr/);
    expect((await flash(newBoard(), { fixture: { entry: 'reset' } })).error).toMatchObject({
      code: 'port-unavailable',
      message: expect.stringContaining('DTR and RTS'),
    });
  });
});

describe.concurrent('a slot that can reset its board', () => {
  it.for(['STM32F103CB', 'CW32F030x8', 'CIU32L051x8'])(
    'gets a hung %s back, and counts it',
    async (part, { expect }) => {
      const [board, manual] = [0, 1].map(() => newBoard({ part, faults: [{ kind: 'hang', afterWrites: 1 }] }));
      const [job, unaided] = await Promise.all([flashWired(board, RESETTABLE), flash(manual)]);
      expect([job.error, job.resets, holdsApp(board), unaided.error.code]).toEqual([null, 1, true, 'no-answer']);
    },
  );

  it('gives up after two resets', async ({ expect }) => {
    expect(await flashWired(newBoard({ faults: [{ kind: 'no-answer' }] }), RESETTABLE)).toMatchObject({
      state: 'failed',
      resets: 2,
      error: { code: 'no-answer' },
    });
  });

  it('confirms protection on a chip that loads its options only at power-up', async ({ expect }) => {
    const board = newBoard({ part: 'STM32G071RB', variants: { reloadsOptions: false, nBootSel: false } });
    const lines = { power: 'dtr', boot: 'rts' };
    const job = await flashWired(board, {
      port: { wiring: lines },
      fixture: { lines, entry: 'power-cycle' },
      protect: 'readout',
    });
    expect([job.protection, board.protection]).toEqual([{ level: 'readout', confirmedBy: 'refusal' }, 'readout']);
  });
});

describe.concurrent('speed', () => {
  it.for([
    ['CW32F030x8', {}, 1_000_000],
    ['CW32F030x8', { baudSwitch: 'before-reply' }, 1_000_000],
    ['CW32F030x8', { uclkMhz: 8, leastDivisor: 16 }, 500_000],
    ['HC32L12x', { brrOrder: 'low-first' }, 1_000_000],
    ['HC32L12x', { brrOrder: 'as-printed' }, 1_000_000],
    ['CIU32L051x8', { fieldOrder: 'little' }, 921_600],
    ['FT32F072x8', {}, 115_200],
    ['STM32F103CB', {}, 115_200],
  ])('%s %j goes to %i with no reset line, and is still protected', async ([part, variants, baud], { expect }) => {
    const board = newBoard({ part, variants });
    const job = await flash(board, { maxBaud: 1_000_000, protect: 'readout' });
    expect([job.error, job.baud, holdsApp(board), board.protection]).toEqual([null, baud, true, 'readout']);
  });

  it('an STM32 is reset to change its rate', async ({ expect }) => {
    expect(await flashWired(newBoard(), { ...RESETTABLE, maxBaud: 921_600 })).toMatchObject({
      state: 'passed',
      baud: 921_600,
    });
  });

  it.for(
    ['STM32F103CB', 'CW32F030x8', 'HC32L12x', 'CIU32L051x8'].flatMap((part) =>
      [0.001, 0.05].map((share) => [part, share]),
    ),
  )('%s falls back from a line that spoils %d of its bytes', async ([part, unreliableShare], { expect }) => {
    const board = newBoard({ part, variants: { unreliableAbove: 115_200, unreliableShare } });
    const image = noise(8000);
    const job = await flashWired(board, { ...RESETTABLE, images: [rawImage(baseOf(board), image)], maxBaud: 921_600 });
    expect([job.error, board.read(baseOf(board), image.length).equals(image)]).toEqual([null, true]);
    if (unreliableShare > 0.01)
      expect([job.baud, job.warnings]).toEqual([115_200, [expect.stringContaining('unreliable')]]);
  });
});

describe.concurrent('RFC 2217', () => {
  it.for(['STM32F103CB', 'CW32F030x8'])(
    'carries parity, lines, a change of rate and FF bytes to a %s',
    async (part, { expect }) => {
      const server = await SimulatedRfc2217Port.open(RESETTABLE.port);
      const board = newBoard({ part });
      server.insert(board);
      const image = Buffer.concat([APP, bytes('FF FF FF F0 FF FA 0D 00 0D 0A')]);
      const [job] = await programBoards({
        part,
        images: [rawImage(baseOf(board), image)],
        ports: [`rfc2217://127.0.0.1:${server.port}`],
        fixture: RESETTABLE.fixture,
        settings: { maxBaud: 500_000 },
      }).finally(() => server.close());
      expect([job.error, job.baud, board.read(baseOf(board), image.length)]).toEqual([null, 500_000, image]);
    },
  );

  it('a server that is not there is a fault of the station', async ({ expect }) => {
    const [job] = await programBoards({
      part: 'STM32F103CB',
      images: [rawImage(FLASH, APP)],
      ports: [`rfc2217://127.0.0.1:${await freePort()}`],
    });
    expect([job.state, job.error.code]).toEqual(['faulted', 'port-unavailable']);
  });

  it('commands are found wherever a chunk ends', ({ expect }) => {
    const seen = [];
    const decoder = new TelnetDecoder({
      onOption: (...option) => seen.push(option),
      onSubnegotiation: (body) => seen.push(body),
    });
    const data = [...bytes('79 FFFF FFFD2C FFFA 2C65 00FFFF00 FFF0 1F')].flatMap((byte) => [...decoder.decode([byte])]);
    expect([data, seen]).toEqual([
      [0x79, 0xff, 0x1f],
      [
        [0xfd, 0x2c],
        [0x2c, 0x65, 0, 0xff, 0],
      ],
    ]);
  });
});
