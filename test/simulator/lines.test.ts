import { autoDetect } from '@serialport/bindings-cpp';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Board, SimulatedPort, type PortOptions, type Variants } from '../../simulator/index.js';
import { CW32_IDENTITY, QUERY } from './framed-host.js';
import { attach, bytes, FLASH, marks, repeat, text } from './host.js';

describe('pins', () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());
  const wait = (ms: number) => vi.advanceTimersByTime(ms);

  /** A board that has left its bootloader and is now held in reset. */
  function held(part: string, variants: Variants = {}) {
    const host = attach(part, { timeScale: 1, variants });
    host.board.reset({ bootPin: false });
    host.board.setPin('reset', true);
    const ask = (hex: string) => {
      const atOnce = host.send(hex);
      wait(3);
      return `${atOnce} ${host.send('')}`.trim();
    };
    return { ...host, ask, release: () => host.board.setPin('reset', false) };
  }

  test('the boot pin counts when reset is released, and when the chip resets itself', () => {
    const { board, ask, release } = held('STM32F103CB');
    board.setPin('boot', true);
    expect([board.state, ask('7F')]).toEqual(['reset', '']);
    release();
    board.setPin('boot', false);
    expect([board.state, ask('7F'), ask('73 8C'), board.state]).toEqual(['bootloader', '79', '79', 'crashed']);
  });

  test.each([
    [4, 'crashed'],
    [10, 'bootloader'],
  ])('a pulse of %i ms through a 10 ms filter leaves it %s', (ms, state) => {
    const { board, release } = held('FT32F072x8', { minResetMs: 10 });
    board.setPin('boot', true);
    wait(ms);
    release();
    expect(board.state).toBe(state);
  });

  test.each([
    [50, 2, false],
    [50, 6, true],
    [0, 6, false],
    [0, 10, true],
  ])('with %i ms for jitter, an HC32 asked after %i ms answers: %s', (jitterMs, ms, answers) => {
    const { board, ask, release } = held('HC32L12x', { jitterMs });
    board.setPin('boot', true);
    release();
    wait(ms);
    expect(ask(QUERY) !== '').toBe(answers);
  });

  test.each([
    ['across the release', {}, 500, 100_000, 10, 'bootloader'],
    ['that ended just before', {}, 50, 100_000, 10, 'bootloader'],
    ['that ended just before, judged exactly', { jitterMs: 0 }, 50, 100_000, 10, 'crashed'],
    ['that ended long before', {}, 50, 100_000, 100, 'crashed'],
    ['of one byte', {}, 1, 100_000, 0, 'crashed'],
    ['of another frequency', {}, 500, 115_200, 10, 'crashed'],
    ['on a CW32 with a boot pin', { hasBootPin: true }, 500, 100_000, 10, 'crashed'],
  ])('a square wave %s', (_, variants, count, baud, ms, state) => {
    const { board, send, release } = held('CW32L010x8', variants);
    send(repeat('55', count), baud);
    wait(ms);
    release();
    expect(board.state).toBe(state);
  });

  test.each([
    ['as prescribed', {}, 5, 0, 375, 'bootloader'],
    ['a little late', {}, 5, 30, 375, 'bootloader'],
    ['far too late', {}, 5, 100, 375, 'crashed'],
    ['after too short a reset', {}, 1, 0, 375, 'crashed'],
    ['too briefly', {}, 5, 0, 300, 'crashed'],
    ['to rev 0.3', { revision: 3 }, 5, 0, 375, 'crashed'],
    ['to rev 0.3 without a boot pin', { revision: 3, hasBootPin: false }, 5, 0, 375, 'bootloader'],
  ])('FF 56 sent %s', (_, variants, resetMs, delayMs, pairs, state) => {
    const { board, send, release } = held('HC32L12x', variants);
    wait(resetMs);
    release();
    wait(delayMs);
    for (let sent = 0; sent < pairs; sent += 25) send(repeat('FF 56', 25), 500_000);
    expect(board.state).toBe(state);
  });
});

describe('a wired port', () => {
  function openPort(options: PortOptions, board: Board) {
    const port = SimulatedPort.open(options);
    onTestFinished(() => port.close());
    port.insert(board);
    return port;
  }

  test('drives reset, boot and power', () => {
    const board = new Board({ part: 'STM32F103CB', timeScale: 0, contents: marks(FLASH) });
    const port = openPort({ wiring: { power: '!dtr', boot: '!rts' } }, board);
    const after = (dtr: boolean, rts: boolean) => (port.setLines({ dtr, rts }), board.state);
    expect(board.state).toBe('running');
    expect([after(true, true), after(false, false)]).toEqual(['unpowered', 'bootloader']);
    expect([after(true, false), after(false, true)]).toEqual(['unpowered', 'running']);
  });

  test('sees a square wave written before the release, and echoes it on a single wire', async () => {
    const port = openPort({ wiring: { reset: 'dtr' }, echo: true }, new Board({ part: 'CW32L010x8', timeScale: 0 }));
    const serial = await autoDetect().open({ path: port.path, baudRate: 100_000 });
    onTestFinished(() => serial.close());
    port.setLines({ dtr: true, rts: false });
    await serial.write(bytes(repeat('55', 20)));
    port.setLines({ dtr: false, rts: false });
    await serial.update({ baudRate: 115200 });
    await serial.write(bytes(QUERY));
    let heard = '';
    for (const chunk = Buffer.alloc(64); !heard.endsWith('BA 2B');) {
      heard += ` ${text(chunk.subarray(0, (await serial.read(chunk, 0, 64)).bytesRead))}`;
    }
    expect(heard).toContain(`${QUERY} ${CW32_IDENTITY}`);
  });
});
