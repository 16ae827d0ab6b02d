import { afterEach, describe, expect, test, vi } from 'vitest';
import { Board, UART_VARIANTS, variantsSchema, stm32VariantsSchema, type Fault } from '../../simulator/index.js';
import { ciu32Host, CW32_IDENTITY, ispFrame, ispHost, QUERY } from './framed-host.js';
import { attach, BLANK, connect, FLASH, MARK } from './host.js';

const PART = 'CW32F030x8';

afterEach(() => void vi.useRealTimers());

describe('the variant cases', () => {
  test.each(UART_VARIANTS)('"$name" starts in its bootloader', ({ part, variants }) => {
    const { send, board } = attach(part, { variants });
    const isIsp = ['cw32', 'hc32'].includes(board.part.protocol);
    expect(send(isIsp ? QUERY : '7F 7F')).toMatch(isIsp ? /^65 .. 00 / : /^(79|1F|B3)/);
  });

  test('set every switch that the STM32 lacks', () => {
    const set = UART_VARIANTS.flatMap(({ variants }) => Object.keys(variants));
    const unset = Object.keys(variantsSchema.shape).filter((name) => !set.includes(name));
    expect(unset.filter((name) => !(name in stm32VariantsSchema.shape))).toEqual([]);
  });

  test("a board refuses another family's switch", () => {
    expect(() => new Board({ part: PART, variants: { brrOrder: 'low-first' } })).toThrow(/brrOrder/);
  });
});

test.each([
  [0, 20, 30, true],
  [1, 20, 30, true],
  [1, 20, 10, false],
  [1, null, 5000, false],
])('at time scale %i with time-out %s, a pause of %i ms drops the frame: %s', (timeScale, timeout, pause, dropped) => {
  vi.useFakeTimers();
  const { send } = attach(PART, { timeScale, variants: { interByteTimeoutMs: timeout } });
  send('65 20 28');
  vi.advanceTimersByTime(pause);
  const atOnce = send(QUERY);
  vi.advanceTimersByTime(10);
  expect(atOnce + send('')).toBe(dropped ? CW32_IDENTITY : '');
});

test('an unreliable line spoils the same bytes for a seed, and only above its rate', () => {
  const answers = (baud: number, unreliableSeed: number) => {
    const { send } = attach('STM32F103CB', { variants: { unreliableAbove: 115200, unreliableSeed } });
    send('7F', baud);
    return Array.from({ length: 100 }, () => send('02 FD', baud));
  };
  expect(new Set(answers(115200, 1)).size).toBe(1);
  expect(answers(230400, 1)).toEqual(answers(230400, 1));
  expect(answers(230400, 1)).not.toEqual(answers(230400, 2));
});

test.each<[Fault, string[], string]>([
  [{ kind: 'lost-ack', write: 0 }, ['', '00'], MARK],
  [{ kind: 'refused-block', write: 0 }, ['98', '00'], BLANK],
  [{ kind: 'stuck-bit', address: 0, bit: 0, value: 0 }, ['98', '00'], '10 22 33 44'],
  [{ kind: 'pulled-out', afterWrites: 1 }, ['00', ''], MARK],
  [{ kind: 'hang', afterWrites: 1 }, ['00', ''], MARK],
  [{ kind: 'hang', afterWrites: 0 }, ['', ''], BLANK],
  [{ kind: 'double-byte', direction: 'to-board', at: 5 }, ['80', '00'], BLANK],
])('%j, until a reset', (fault, answers, first) => {
  const { ask, peek, board } = ispHost(PART, { faults: [fault] });
  expect([ask(`28 00 00 ${MARK}`), ask(`28 04 00 ${MARK}`), peek(0, 4)]).toEqual([...answers, first]);
  board.reset();
  expect(ask(`28 08 00 ${MARK}`)).toBe('00');
});

test('an STM32 hangs and doubles bytes too', () => {
  const { write, send, board } = connect('STM32F103CB', { faults: [{ kind: 'hang', afterWrites: 1 }] });
  expect([write(FLASH, MARK), send('02 FD')]).toEqual(['79 79 79', '']);
  board.reset({ keepPower: true });
  board.faults = [{ kind: 'double-byte', direction: 'to-host', at: 0 }];
  expect(send('7F')).toBe('79 79');
});

test('ignored protection is confirmed in the answer only', () => {
  const faults: Fault[] = [{ kind: 'protect-ignored' }];
  const { ask } = ispHost(PART, { faults });
  expect([ask('30 02'), ask('30 55')]).toEqual(['00 02', '00 00']);
  const ciu32 = ciu32Host({ faults });
  expect([ciu32.ask('A0'), ciu32.board.protection]).toEqual(['90', 'none']);
});

test("a CIU32's Get can misread the UID", () => {
  const { ask } = ciu32Host({ faults: [{ kind: 'uid-misread', reads: 1 }] });
  expect(new Set([ask('01', '01'), ask('01', '01'), ask('01', '01')]).size).toBe(2);
});

test('the counters hold ten bits a byte and the erase', () => {
  const { send, board } = ispHost(PART);
  send(ispFrame('24 FF FF FF FF FF FF FF FF'));
  expect(board.wireMs).toBeCloseTo(((13 + 5) * 10) / 115.2);
  expect(board.flashMs).toBe(650);
});
