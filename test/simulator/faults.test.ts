import { expect, test } from 'vitest';
import { faultSchema, type Fault } from '../../simulator/index.js';
import { attach, BLANK, connect, FLASH, MARK } from './host.js';

const withFault = (fault: Fault) => connect('STM32F103CB', { faults: [fault], uid: '000000000000000000000000' });

test('no-answer lasts until the faults are cleared', () => {
  const { sync, board } = attach('STM32F103CB', { faults: [{ kind: 'no-answer' }] });
  expect(sync()).toBe('');
  board.faults = [];
  expect(sync()).toBe('79');
});

test('babble comes unasked', async () => {
  const { send, board } = attach('STM32F103CB', { faults: [{ kind: 'babble' }] });
  await expect.poll(() => send('')).not.toBe('');
  board.disconnect();
});

test.each([
  [0, 'FF FF FF FF', 'FF FB FF FF'],
  [1, '00 00 00 00', '00 04 00 00'],
] as const)('a bit stuck at %i', (value, written, found) => {
  const { write, read, peek } = withFault({ kind: 'stuck-bit', address: FLASH + 1, bit: 2, value });
  write(FLASH, written);
  expect([read(FLASH, 4), peek(FLASH, 4)]).toEqual([found, found]);
});

test.each([
  ['drop-byte', 'to-board', ''],
  ['corrupt-byte', 'to-board', '1F'],
  ['drop-byte', 'to-host', '79 04 10 79'],
  ['corrupt-byte', 'to-host', '79 11 04 10 79'],
] as const)('%s %s', (kind, direction, answer) => {
  expect(withFault({ kind, direction, at: 2 }).send('02 FD')).toBe(answer);
});

test('a lost ACK leaves the data programmed', () => {
  const { write, peek } = withFault({ kind: 'lost-ack', write: 1 });
  expect([write(FLASH, MARK), write(FLASH + 4, MARK), peek(FLASH + 4, 4)]).toEqual(['79 79 79', '79 79', MARK]);
});

test('a refused block is refused so many times, and others are not', () => {
  const { write, peek } = withFault({ kind: 'refused-block', write: 0, times: 2 });
  expect([write(FLASH, MARK), write(FLASH + 4, MARK), write(FLASH, MARK)]).toEqual([
    '79 79 1F',
    '79 79 79',
    '79 79 1F',
  ]);
  expect([peek(FLASH, 4), write(FLASH, MARK)]).toEqual([BLANK, '79 79 79']);
});

test('a board that was pulled out works when it is put back', () => {
  const { write, sync, board } = withFault({ kind: 'pulled-out', afterWrites: 1 });
  expect([write(FLASH, MARK), write(FLASH + 4, MARK), board.state]).toEqual(['79 79 79', '', 'unpowered']);
  board.reset();
  expect([sync(), write(FLASH + 4, MARK), board.state]).toEqual(['79', '79 79 79', 'bootloader']);
});

test('misread UIDs all differ', () => {
  const { read } = withFault({ kind: 'uid-misread', reads: 2 });
  read(FLASH, 4);
  expect([1, 2, 3].map(() => read(0x1ffff7e8, 2))).toEqual(['01 00', '02 00', '00 00']);
});

test('ignored protection is ACKed and resets the chip', () => {
  const { send, sync, protect, write, board } = withFault({ kind: 'protect-ignored' });
  expect([send('82 7D'), sync(), protect(0), sync()]).toEqual(['79 79', '79', '79 79', '79']);
  expect([write(0x1ffff800, '00 FF FF 00'), sync()]).toEqual(['79 79 79', '79']);
  expect([board.protection, board.writeProtectedSectors]).toEqual(['none', []]);
});

test('the schema takes addresses as text, and no unknown keys', () => {
  const fault = { kind: 'stuck-bit', address: '0x08000000', bit: 0, value: 1 };
  expect(faultSchema.parse(fault)).toEqual({ ...fault, address: FLASH });
  expect(faultSchema.safeParse({ kind: 'babble', at: 1 }).success).toBe(false);
});

test('a late ACK comes after all, and only faults that have acted count as struck', async () => {
  const late = { kind: 'late-ack', write: 0, ms: 300 } as const;
  const { write, send, peek, board } = connect('STM32F103CB', { faults: [late, { kind: 'lost-ack', write: 1 }] });
  expect(board.struck).toEqual([]);
  write(FLASH, MARK);
  expect([send(''), peek(FLASH, 4), board.struck]).toEqual(['', MARK, [late]]);
  await expect.poll(() => send('')).toBe('79');
});
