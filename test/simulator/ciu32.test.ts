import { expect, test } from 'vitest';
import { be, ciu32Host, crcOf, le } from './framed-host.js';
import { attach, BLANK, FLASH, MARK, marks, repeat } from './host.js';

const UID = '00 11 22 33 44 55 66 77 88 99 AA BB';
const uid = UID.replaceAll(' ', '');
const GET_UID = '85 01 00 01 01 E1 F1';
const erase = (mode: string, index: number, count: number) => `${mode} ${be(index, 4)} ${be(count, 4)}`;

test('nothing is heard before 7F, and the computed Get UID is answered', () => {
  const { send } = attach('CIU32L051x8', { uid });
  expect([send(GET_UID), send('7F', 57600), send('7F')]).toEqual(['', '', 'B3']);
  expect(send(GET_UID)).toBe(`B3 90 00 0C ${UID} ${be(crcOf(UID), 2)}`);
});

test.each([
  [{}, '7F', 'B3'],
  [{ secondSync: 'ignored' }, '7F', ''],
  [{ crcOrder: 'little' }, GET_UID, 'B3 68 00 00'],
  [{ crcOrder: 'little' }, '85 01 00 01 01 F1 E1', `B3 90 00 0C ${UID} ${le(crcOf(UID), 2)}`],
  [{ lengthOrder: 'little' }, GET_UID, ''],
  [{ lengthOrder: 'little' }, '85 01 01 00 01 E1 F1', `B3 90 0C 00 ${UID} ${be(crcOf(UID), 2)}`],
  [{}, '85 F2 02 05', 'B3 67 00 00'],
] as const)('with %j, %s gets "%s"', (variants, sent, answer) => {
  expect(ciu32Host({ uid, variants }).send(sent)).toBe(answer);
});

test.each([
  [{}, '01', '00', '90 7F 01 12 F1 F2 F3 F4 A0 A1 00'],
  [{}, '01', '03', '90 01 00 00 00'],
  [{}, '01', '04', '90 01 01 00 40 00 08'],
  [{ sizeUnit: 'bytes' }, '01', '04', '90 01 01 00 00 20 00'],
  [{ uidOrder: 'reversed' }, '01', '01', '90 BB AA 99 88 77 66 55 44 33 22 11 00'],
  [{}, '01', '05', '6B'],
  [{}, '01', '', '67'],
  [{}, '02', '', '6D'],
  [{}, 'A1', '', '63'],
  [{}, '12', be(1_000_000, 4), '6B'],
  [{}, 'F1', '1F FF 03 40 00 0C', `90 ${UID}`],
  [{}, 'F1', '08 00 00 02 00 04', '69'],
  [{}, 'F1', '08 00 00 00 00 03', '6B'],
  [{}, 'F1', '08 00 00 00 02 04', '6B'],
  [{}, 'F1', '08 01 00 00 00 04', '6A'],
  [{ fieldOrder: 'little' }, 'F1', '00 00 00 08 04 00', `90 ${BLANK}`],
  [{}, 'F2', `08 00 01 FC ${MARK} ${MARK}`, '6B'],
  [{}, 'F3', '08 00 00 00 00 00 02 00 56 69', '90'],
  [{}, 'F3', '08 00 00 00 00 00 02 00 69 56', '65'],
  [{ mismatchStatus: 0x6b, rangeCrc: 'kermit' }, 'F3', '08 00 00 00 00 00 02 00 56 69', '6B'],
  [{}, 'F4', erase('55', 0, 1), '6B'],
  [{}, 'F4', erase('3C', 0, 1), '6B'],
  [{}, 'F4', erase('AA', 127, 2), '6A'],
] as const)('with %j, %s %s gets %s and changes nothing', (variants, opcode, data, answer) => {
  const { ask, board } = ciu32Host({ uid, variants });
  expect([ask(opcode, data), board.touched]).toEqual([answer, false]);
});

test('a page is written once and read whole', () => {
  const { ask } = ciu32Host();
  const page = repeat(MARK, 128);
  expect([ask('F2', `08 00 02 00 ${page}`), ask('F2', `08 00 02 00 ${page}`)]).toEqual(['90', '65']);
  expect(ask('F1', '08 00 02 00 02 00')).toBe(`90 ${page}`);
});

test('pages, blocks and everything are erased', () => {
  const { ask, board } = ciu32Host({ variants: { blockPages: 2 } });
  for (const data of [erase('AA', 1, 2), erase('55', 2, 1), erase('3C', 0, 0)]) expect(ask('F4', data)).toBe('90');
  expect(board.log.flatMap((entry) => ('pages' in entry ? [entry.pages] : []))).toEqual([[1, 2], [4, 5], 'all']);
});

test('protecting resets to 115200 and needs a new 7F, and unprotecting erases', () => {
  const { ask, send, peek } = ciu32Host({ contents: marks(FLASH) });
  expect([ask('12', be(921600, 4)), ask('01', '02'), ask('A0', '', 921600)]).toEqual(['90', '', '90']);
  expect([ask('01', '02'), send('7F'), ask('01', '02')]).toEqual(['', 'B3', '90 01']);
  expect([ask('F1', '08 00 00 00 00 04'), ask('A0'), ask('A1'), peek(FLASH, 4)]).toEqual(['63', '63', '90', BLANK]);
  expect([send('7F'), ask('01', '02')]).toEqual(['B3', '90 00']);
});

test('level 55 is for good, and the chip supplies the complement', () => {
  const { ask, send, peek, board } = ciu32Host();
  expect([ask('F2', '1F FF 00 00 55 00 00 00'), send('7F')]).toEqual(['90', '']);
  expect([board.protection, peek(0x1fff0000, 4)]).toEqual(['permanent', '55 00 AA FF']);
});

test.each([
  [true, 'readout'],
  [false, 'none'],
])('with optionWriteErasesBlock %s, writing the second word leaves protection at %s', (erases, protection) => {
  const { ask, board } = ciu32Host({ variants: { optionWriteErasesBlock: erases } });
  ask('F2', '1F FF 00 04 00 00 FF FF');
  expect(board.protection).toBe(protection);
});
