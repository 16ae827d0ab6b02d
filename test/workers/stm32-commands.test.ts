import fc from 'fast-check';
import { expect, it } from 'vitest';
import { stm32Crc32 } from '../../core/crc.js';
import { findPart } from '../../core/parts/catalogue.js';
import { Glitch, Refusal } from '../../workers/bootloaders/bootloader.js';
import { Stm32Commands } from '../../workers/bootloaders/stm32/commands.js';
import { harmlessFiller } from '../../workers/bootloaders/stm32/filler.js';
import { Stm32UartBootloader } from '../../workers/bootloaders/stm32/uart-bootloaders.js';
import { UsartFraming } from '../../workers/bootloaders/stm32/usart.js';
import { APP, flash, newBoard } from '../support/boards.js';
import { bytes, FLASH } from '../support/firmware.js';
import { scriptedLink } from '../support/scripted-link.js';

const counting = (length) => Buffer.from(Array.from({ length }, (_, i) => i));
const CHECKSUM = '>A1 5E <79 >08 00 00 00 08 <79 >00 00 00 04 04 <79 >04 C1 1D B7 6F <79 >FF FF FF FF 00';

async function play(script, command) {
  const link = scriptedLink(script);
  const result = await command(new Stm32Commands(new UsartFraming(link)));
  link.expectDone();
  return result;
}

// The reads, writes, page lists and sectors at 0x08002000 are the worked examples of the FT32's note.
it.each([
  ['sync', '>7F <79', (c) => c.sync(0)],
  ['sync with a chip in use', '>7F >7F <1F', (c) => c.sync(0)],
  ['field fault 4: sync behind noise', '>7F <00 FF 79', (c) => c.sync(0)],
  [
    'Get',
    '>00 FF <79 0B 31 00 01 02 11 21 31 44 63 73 82 92 79',
    (c) => c.get(),
    { version: 0x31, opcodes: [...bytes('00 01 02 11 21 31 44 63 73 82 92')] },
  ],
  ['Get Version', '>01 FE <79 31 00 00 79', (c) => c.getVersion(), bytes('31 00 00')],
  ['Get ID', '>02 FD <79 01 04 48 79', (c) => c.getId(), bytes('04 48')],
  [
    'Read',
    `>11 EE <79 >08 00 20 00 28 <79 >3F C0 <79 ${'FF'.repeat(64)}`,
    (c) => c.read(0x08002000, 64),
    Buffer.alloc(64, 0xff),
  ],
  ['Go', '>21 DE <79 >08 00 00 00 08 <79', (c) => c.go(FLASH)],
  [
    'Write',
    `>31 CE <79 >08 00 20 00 28 <79 >3F ${counting(64).toString('hex')} 3F <79`,
    (c) => c.write(0x08002000, counting(64), 1),
  ],
  ['Erase of pages', '>43 BC <79 >01 01 02 02 <79', (c) => c.erase([1, 2], 1)],
  ['Erase of all', '>43 BC <79 >FF 00 <79', (c) => c.erase('all', 1)],
  ['Extended Erase of pages 1 and 2', '>44 BB <79 >00 01 00 01 00 02 02 <79', (c) => c.extendedErase([1, 2], 1)],
  [
    'Extended Erase of five pages',
    '>44 BB <79 >00 04 00 10 00 29 00 56 00 58 00 36 05 <79',
    (c) => c.extendedErase([16, 41, 86, 88, 54], 1),
  ],
  ['Extended Erase of all', '>44 BB <79 >FF FF 00 <79', (c) => c.extendedErase('all', 1)],
  ['Extended Erase of bank 1', '>44 BB <79 >FF FE 01 <79', (c) => c.extendedErase('bank1', 1)],
  ['Extended Erase of bank 2', '>44 BB <79 >FF FD 02 <79', (c) => c.extendedErase('bank2', 1)],
  ['Write Protect', '>63 9C <79 >02 02 03 04 07 <79', (c) => c.writeProtect([2, 3, 4], 1)],
  ['Write Unprotect', '>73 8C <79 79', (c) => c.writeUnprotect(1)],
  ['Readout Protect', '>82 7D <79 79', (c) => c.readoutProtect(1)],
  ['Readout Unprotect', '>92 6D <79 79', (c) => c.readoutUnprotect(1)],
  ['Get Checksum with six ACKs', `${CHECKSUM} <79 79 08 1B 46 CA 9F`, (c) => c.getChecksum(FLASH, 4, 1), 0x081b46ca],
  ['Get Checksum with five', `${CHECKSUM} <79 08 1B 46 CA 9F`, (c) => c.getChecksum(FLASH, 4, 1), 0x081b46ca],
  [
    'a checksum that starts like an ACK',
    `${CHECKSUM} <79 79 01 02 03 79`,
    (c) => c.getChecksum(FLASH, 4, 1),
    0x79010203,
  ],
  [
    'Special',
    '>50 AF <79 >00 54 54 <79 >00 01 AA AB <79 00 01 79 00 01 05 79',
    (c) => c.special(0x54, bytes('AA'), undefined, 1),
    { data: bytes('79'), status: bytes('05') },
  ],
  [
    'Extended Special',
    '>51 AE <79 >00 02 02 <79 >00 00 00 <79 >00 01 AA AB <79 00 00 79',
    (c) => c.special(2, bytes(''), bytes('AA'), 1),
    { data: bytes(''), status: bytes('') },
  ],
])('%s', async (_, script, command, result) => expect(await play(script, command)).toEqual(result));

it.each([
  ['a fresh chip', '>7F <79', true],
  ['a chip in use', '>7F >7F <1F', true],
  ['an empty slot', '>7F >7F >7F', false],
])('looks for a board with 7F alone: %s', async (_, script, isThere) => {
  const link = scriptedLink(script);
  expect(await new Stm32UartBootloader(link, findPart('STM32F103CB')).isThere()).toBe(isThere);
  link.expectDone();
});

it('runs special steps over a USART', async () => {
  const specialCommands = [
    { opcode: 0x54, data: [0x79, 0x1f], status: [0] },
    { opcode: 2, extended: true, status: [7] },
  ];
  const board = newBoard({ part: 'STM32U575ZI', variants: { specialCommands } });
  const special = [
    { opcode: 0x54, when: 'before', expect: '00' },
    { opcode: 2, data: '01', extended: 'AB'.repeat(1024) },
  ];
  expect(await flash(board, { special })).toMatchObject({
    error: null,
    special: [
      { data: '791F', status: '00' },
      { data: '', status: '07' },
    ],
  });
  expect(board.read(FLASH, APP.length)).toEqual(APP);
});

it('drains a double NACK before the next command', async () => {
  const id = await play('>11 EE <1F 1F >00 FF <79 00 31 79 >02 FD <79 01 04 10 79', async (c) => {
    await expect(c.read(FLASH, 4)).rejects.toThrow(Refusal);
    return c.getId();
  });
  expect(id).toEqual(bytes('0410'));
});

it('does not take a chip that is out of step for one that refuses', async () => {
  await play('>11 EE <1F >00 FF <1F', (c) => expect(c.read(FLASH, 4)).rejects.toThrow(Glitch));
});

it('sends no length after an address that met silence', async () => {
  await play('>11 EE <79 >60 00 00 00 60', (c) => expect(c.read(0x60000000, 4)).rejects.toThrow(Glitch));
});

it.each([
  [bytes('78563412'), 0xdf8a8a2b],
  [counting(4), 0x76dbf7c7],
  [counting(16), 0x081b46ca],
  [Buffer.alloc(256, 0xff), 0x7beaea80],
])('CRC vector %#', (data, crc) => expect(stm32Crc32(data)).toBe(crc));

it('filler completes no frame and forms no command, whichever byte was lost', () => {
  const xor = (values) => values.reduce((a, b) => a ^ b, 0);
  const harmless = fc.property(fc.uint8Array({ minLength: 1, maxLength: 200 }), fc.nat(), (body, lost) => {
    const frame = [...body, xor([...body])];
    const { first, rest } = harmlessFiller(Uint8Array.from(frame));
    for (const received of [[], frame.toSpliced(lost % frame.length, 1)]) {
      for (let count = 0; count < 4; count++) expect(xor([...received, first, ...Array(count).fill(rest)])).not.toBe(0);
    }
    expect(first ^ rest).not.toBe(0xff);
  });
  fc.assert(harmless, { seed: 3155, numRuns: 500 });
});
