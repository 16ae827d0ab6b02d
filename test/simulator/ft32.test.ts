import { expect, test } from 'vitest';
import { attach, BLANK, connect, FLASH, MARK, marks, repeat, text } from './host.js';

const PART = 'FT32F072x8';
const OPTIONS = 0x1ffff800;

test.each([
  [['00 FF'], '79 0B 31 00 01 02 11 21 31 44 63 73 82 92 79'],
  [['01 FE'], '79 31 00 00 79'],
  [['02 FD'], '79 01 04 48 79'],
  [['11 EE', '08 00 20 00 28', '3F C0'], `79 79 79 ${repeat('FF', 64)}`],
  [['21 DE', '08 00 00 00 08'], '79 79'],
  [['44 BB', 'FF FF 00'], '79 79'],
  [['73 8C'], '79 79'],
  [['82 7D'], '79 79'],
  [['92 6D'], '79 79'],
])("the vendor's example %j", (frames, answer) => {
  expect(connect(PART).exchange(...frames)).toBe(answer);
});

test("the vendor's write example", () => {
  const { exchange, peek } = connect(PART);
  const data = text(Uint8Array.from({ length: 64 }, (_, i) => i));
  expect(exchange('31 CE', '08 00 20 00 28', `3F ${data} 3F`)).toBe('79 79 79');
  expect(peek(0x08002000, 64)).toBe(data);
});

test.each([
  [PART, 512],
  ['FT32F072xB', 1024],
])("the vendor's page erase example on an %s", (part, page) => {
  const { exchange, peek } = connect(part, { contents: marks(FLASH + 16 * page, FLASH + 17 * page) });
  expect(exchange('44 BB', '00 04 00 10 00 29 00 56 00 58 00 36 05')).toBe('79 79');
  expect([peek(FLASH + 16 * page, 4), peek(FLASH + 17 * page, 4)]).toEqual([BLANK, MARK]);
});

test("the vendor's write protection example", () => {
  const { exchange, sync, write, board } = connect(PART);
  expect(exchange('63 9C', '02 02 03 04 07')).toBe('79 79');
  expect(board.writeProtectedSectors).toEqual([2, 3, 4]);
  sync();
  expect([write(FLASH + 0x2000, MARK), write(FLASH + 0x1000, MARK)]).toEqual(['79 79 1F', '79 79 79']);
});

test('Get Version shows protection', () => {
  const { send } = connect(PART, { protected: true });
  expect([send('01 FE'), send('11 EE')]).toEqual(['79 31 01 01 79', '1F']);
});

test('there are 20 option bytes, all of the RAM, no UID and no banks', () => {
  const { read, tryRead, exchange, board } = connect(PART);
  expect(read(OPTIONS, 20)).toBe(`AA 55 ${repeat('FF 00', 9)}`);
  expect([tryRead(OPTIONS, 24), tryRead(0x1ffff7ac, 12)]).toEqual(['79 79 1F', '79 1F']);
  expect([read(0x20000000, 1), tryRead(0x20002000, 1)]).toEqual(['00', '79 1F']);
  expect([exchange('44 BB', 'FF FE 01'), board.uid]).toEqual(['79 1F', '']);
});

test.each([
  [{}, 127, '79 79'],
  [{}, 128, '79 1F'],
  [{ maxErasePages: 128 }, 128, '79 79'],
  [{ maxErasePages: 128, lastPageErasable: false }, 128, '79 1F'],
])('with %j, erasing %i pages gets %s', (variants, count, answer) => {
  expect(connect(PART, { variants }).erase(...Array(count).keys())).toBe(answer);
});

test.each([
  ['nack', '79 79 1F'],
  ['ack', '79 79 79'],
] as const)('a misaligned write is lost, with %s', (badWrite, answer) => {
  const { write, peek } = connect(PART, { variants: { badWrite } });
  expect([write(FLASH + 2, MARK), peek(FLASH + 2, 4)]).toEqual([answer, BLANK]);
});

test.each([
  [true, 'permanent'],
  [false, 'none'],
])('with resetsAfterOptionWrite %s, level CC is for good', (resetsAfterOptionWrite, atOnce) => {
  const { write, board, sync } = connect(PART, { variants: { resetsAfterOptionWrite } });
  write(OPTIONS, `CC 33 ${repeat('FF 00', 9)}`);
  expect(board.protection).toBe(atOnce);
  board.reset();
  expect([board.protection, sync()]).toEqual(['permanent', '']);
});

test.each([2400, 230400])('autobaud fails at %i', (baud) => {
  expect(attach(PART).send('7F', baud)).toBe('');
});
