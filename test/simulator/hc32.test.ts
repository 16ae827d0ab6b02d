import { expect, test } from 'vitest';
import { ispHost, le, QUERY } from './framed-host.js';
import { BLANK, bytes, MARK, marks } from './host.js';

const PART = 'HC32L12x';
const span = (offset: number, length: number) => `${le(offset, 4)} ${le(length, 4)}`;

test("the vendor's Query and the computed vectors", () => {
  const { send, ask, peek } = ispHost(PART, { contents: marks(0), variants: { revision: 3 } });
  expect(send(QUERY)).toBe('65 05 00 FF 4C 2D 03 06 0B');
  expect(send('65 05 27 00 00 00 00 9C 9C')).toMatch(/^65 01 00 /);
  expect([ask('22'), send('65 01 20 E6 C2').slice(0, 8), peek(0, 4)]).toEqual(['41', '65 01 00', BLANK]);
  expect([ask(`23 ${span(1, 512)}`), ask(`24 ${span(512, 512)}`)]).toEqual(['00 69 56', '00 69 56']);
  expect([send('65 01 10 00 00').slice(0, 8), ask('26'), ask(`24 ${span(1, 512)}`)]).toEqual(['65 01 10', '20', '34']);
});

test.each([
  [0xcf, 0x00, 19231],
  [0x21, 0xfb, 115349],
  [0x0f, 0x00, 250000],
  [0x07, 0x00, 500000],
  [0x03, 0x00, 1000000],
  [0x01, 0xc0, 1500000],
  [0x01, 0x00, 2000000],
])('the BRR printed as %i, %i gives %i baud in either order', (high, low, baud) => {
  for (const [brrOrder, wire] of [
    ['low-first', (high << 8) | low],
    ['as-printed', (low << 8) | high],
  ] as const) {
    const { ask, board } = ispHost(PART, { variants: { brrOrder } });
    expect([ask(`11 ${le(wire, 2)}`), ask('22', baud)]).toEqual(['00', '00']);
    expect(board.log[0]).toEqual({ command: 'set-baud', baud });
  }
});

test('a BRR in the wrong order loses the chip', () => {
  const { ask } = ispHost(PART);
  expect([ask('11 03 00'), ask('10', 1_000_000), ask('10')]).toEqual(['00', '', '']);
});

test('offsets have four bytes and add to the base', () => {
  const { ask, peek } = ispHost(PART);
  expect([ask('27 00 02 00 00'), ask(`28 00 00 01 00 ${MARK}`), peek(0x10200, 4)]).toEqual(['00', '00', MARK]);
  expect([ask('29 00 00 01 00 04'), ask('28 00 00 01 00 EE')]).toEqual([`00 ${MARK}`, '40']);
  expect([ask('21 04 00 01 00'), ask('22'), ask('21 00 00 02 00')]).toEqual(['00', '00', '33']);
});

test('a protected chip still erases and sums pages', () => {
  const { ask } = ispHost(PART, { protected: true });
  const refused = ['29 00 00 00 00 04', '28 00 00 00 00 00', '30 04 00 00 00', `23 ${span(0, 512)}`];
  expect(refused.map((body) => ask(body))).toEqual(['30', '31', '32', '34']);
  expect([ask(`24 ${span(0, 512)}`), ask('20'), ask('2C 55')]).toEqual(['00 69 56', '00', '00 01']);
});

test('only a drop to level 0 erases, and level 3 is silent', () => {
  const { ask, peek } = ispHost(PART, { contents: marks(0) });
  expect([ask('2C 02'), ask('2C 01'), peek(0, 4)]).toEqual(['00 02', '00 01', MARK]);
  expect([ask('2C 00'), peek(0, 4), ask('2C 03'), ask('10')]).toEqual(['00 00', BLANK, '00 03', '']);
});

test.each([
  [4, 'running'],
  [0, 'crashed'],
])('a jump through address %i leaves it %s', (pointer, state) => {
  const { ask, board } = ispHost(PART, { contents: [{ address: 0, data: bytes('00 10 00 20 C1 00 00 00') }] });
  expect([ask(`30 ${le(pointer, 4)}`), board.state]).toEqual(['00', state]);
});

test("a CW32's Set Base erases the chip", () => {
  const { send, peek } = ispHost(PART, { contents: marks(0) });
  send('65 07 20 00 00 00 00 00 00 28 2D');
  expect(peek(0, 4)).toBe(BLANK);
});
