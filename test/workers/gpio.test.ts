import { expect, it, onTestFinished, vi } from 'vitest';
import { spiOpener } from '../../cli/demo/mixed/openers.js';
import { linkOfPort } from '../../core/links/link.js';
import { parseStation } from '../../core/station.js';
import { SpiBoard } from '../../simulator/buses/index.js';
import { openFixture } from '../../workers/links/fixture.js';
import { openPanel } from '../../workers/slot/panel.js';
import { APP } from '../support/boards.js';
import { FLASH, noise } from '../support/firmware.js';
import { flashOver } from './bus-boards.js';

const linesOf = (...names) => Object.fromEntries(names.map((name, line) => [name, { gpio: '/dev/gpiochip0', line }]));
const SPI = linkOfPort('spi:/dev/spidev0.0');

/** A board that runs its old program, with reset on line 0 and the boot pin on line 1. */
function wiredBoard(faults = []) {
  const board = new SpiBoard({
    part: 'STM32F411CE',
    timeScale: 0,
    faults,
    contents: [{ address: FLASH, data: noise(64) }],
  });
  board.setPin('boot', false);
  for (const held of [true, false]) board.setPin('reset', held);
  const gpio = { set: async ({ line }, active) => board.setPin(['reset', 'boot'][line], active) };
  return { board, flash: (options) => flashOver(board, SPI, { spi: spiOpener(board) }, { gpio, ...options }) };
}

it.concurrent.for([[[]], [[{ kind: 'hang', afterWrites: 2 }]]])(
  'resets a board into its bootloader and out: %j',
  async ([faults]) => {
    const { board, flash } = wiredBoard(faults);
    expect(board.state).toBe('running');
    const job = await flash({ fixture: { entry: 'reset', lines: linesOf('reset', 'boot') }, finish: 'reset' });
    expect([job.error, job.resets, board.read(FLASH, APP.length), board.state]).toEqual([
      null,
      faults.length,
      APP,
      'running',
    ]);
  },
);

it('says so when a step needs a UART that the link does not have', async () => {
  const { error } = await wiredBoard().flash({ fixture: { entry: 'dtr-reset-rts-boot' } });
  expect([error.code, error.message]).toEqual([
    'port-unavailable',
    expect.stringMatching(/sets RTS, but this link has no UART/),
  ]);
});

it.each([
  [{ entry: 'reset' }, /sets DTR, but a link of type spi has no UART/],
  [{ exit: [{ send: '55' }] }, /sends bytes/],
  [{ lines: { pass: 'dtr' } }, /"pass" must be a GPIO line/],
  [{ lines: linesOf('busy'), entry: [{ set: { busy: true } }] }, /belongs to the panel/],
  [{ lines: { ...linesOf('reset'), ...linesOf('pass') } }, /two lines are on line 0 of \/dev\/gpiochip0/],
])('refuses the slot %j', (fixture, message) => {
  expect(() => parseStation({ station: 's', slots: [{ name: '1', link: SPI, ...fixture }] }, 'Station')).toThrow(
    message,
  );
});

it('refuses two slots on one line', () => {
  const slots = [0, 1].map((n) => ({
    name: `${n}`,
    link: linkOfPort(`spi:/dev/spidev${n}.0`),
    lines: linesOf('reset'),
  }));
  expect(() => parseStation({ station: 's', slots }, 'Station')).toThrow(/slot "0" already uses line 0/);
});

it("keeps one job off another's lines", async () => {
  const openers = { gpio: {} };
  const open = () => openFixture({ entry: 'reset', lines: linesOf('reset') }, undefined, openers);
  const first = await open();
  await expect(open()).rejects.toMatchObject({ code: 'port-busy' });
  await first.close();
  expect((await open()).canReset).toBe(true);
});

function panelWith(...names) {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const rig = { levels: {}, events: [], broken: false, log: { warn: vi.fn() } };
  const use =
    (work) =>
    async ({ line }, active) => {
      if (rig.broken) throw new Error('unplugged');
      return work(names[line], active);
    };
  const gpio = {
    set: use((name, active) => void (rig.levels[name] = active)),
    get: use((name) => rig.levels[name] ?? false),
    release: async () => {},
  };
  const handlers = { onStart: () => rig.events.push('start'), onPresence: (present) => rig.events.push(present) };
  rig.open = () => openPanel({ lines: linesOf(...names) }, handlers, rig.log, gpio);
  rig.hold = (levels, ms) => (Object.assign(rig.levels, levels), vi.advanceTimersByTimeAsync(ms));
  return rig;
}

it('lights one lamp at a time, and none once closed', async () => {
  const rig = panelWith('pass', 'fail', 'busy');
  const panel = rig.open();
  const lit = () => Object.keys(rig.levels).filter((name) => rig.levels[name]);
  for (const [state, lamps] of Object.entries({ busy: ['busy'], passed: ['pass'], idle: [], failed: ['fail'] })) {
    panel.show(state);
    await rig.hold({}, 0);
    expect(lit()).toEqual(lamps);
  }
  await panel.close();
  expect([lit(), vi.getTimerCount()]).toEqual([[], 0]);
});

it('counts a bouncing press once, and a button that is stuck from the start never', async () => {
  const rig = panelWith('start');
  rig.levels.start = true;
  rig.open();
  await rig.hold({}, 500);
  await rig.hold({ start: false }, 500);
  for (const start of [true, false, true, false]) await rig.hold({ start }, 10);
  expect(rig.events).toEqual([]);
  for (const [start, ms] of [
    [true, 500],
    [false, 10],
    [true, 500],
  ])
    await rig.hold({ start }, ms);
  expect(rig.events).toEqual(['start']);
});

it('reports a board once it is seated, and outlives a fault with one warning a line', async () => {
  const rig = panelWith('present', 'pass');
  const panel = rig.open();
  for (const [present, ms] of [
    [false, 500],
    [true, 50],
    [false, 50],
    [true, 500],
  ])
    await rig.hold({ present }, ms);
  expect([rig.events, panel.present]).toEqual([[false, true], true]);
  rig.broken = true;
  panel.show('passed');
  await rig.hold({}, 5000);
  expect([panel.present, rig.log.warn.mock.calls.length]).toEqual([undefined, 2]);
  rig.broken = false;
  await rig.hold({}, 2000);
  expect([panel.present, rig.levels.pass]).toEqual([true, true]);
});

it('does nothing for a slot without its lines', async () => {
  const rig = panelWith('reset');
  const panel = rig.open();
  panel.show('busy');
  await rig.hold({}, 100);
  expect([rig.levels, panel.present, vi.getTimerCount()]).toEqual([{}, undefined, 0]);
});
