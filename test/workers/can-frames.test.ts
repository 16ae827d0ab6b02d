import { expect, it } from 'vitest';
import { Glitch, Refusal } from '../../workers/bootloaders/bootloader.js';
import { CanExchange } from '../../workers/bootloaders/stm32/can-exchange.js';
import { ClassicCanCommands } from '../../workers/bootloaders/stm32/can.js';
import { FdcanCommands } from '../../workers/bootloaders/stm32/fdcan.js';
import { bytes, FLASH, noise } from '../support/firmware.js';
import { hexOf } from './bus-boards.js';

/** `>ID#DATA` is a frame of the host, `<ID#DATA` one of the chip, `A` an ACK on the last ID, and `@N` a new rate. */
async function play(Commands, script, command) {
  let id;
  const steps = script.split(' ').map((step) => {
    if (step.includes('#')) id = step.slice(1, 4);
    return step === 'A' ? `<${id}#79` : step;
  });
  const link = {
    send: async (frame) =>
      expect(`>${hexOf([frame.id >> 8, frame.id]).slice(1)}#${hexOf(frame.data)}`).toBe(steps.shift()),
    receive: async () =>
      steps[0]?.[0] === '<' ? { id: parseInt(steps[0].slice(1), 16), data: bytes(steps.shift().slice(5)) } : undefined,
    setBitrate: async (bitrate) => expect(`@${bitrate}`).toBe(steps.shift()),
  };
  const result = await command(new Commands(new CanExchange(link)));
  expect(steps).toEqual([]);
  return result;
}

const ID = '>002# A <002#0418 A';
const DATA = noise(84);
const data = (from, to) => hexOf(DATA.subarray(from, to));
const padded = (text, length = 64) => text.padEnd(2 * length, '0');
const withWidth = (pageWidth) => (c) => Object.assign(c, { pageWidth }).extendedErase([1, 5], 1);

const ON_BOTH = [
  ['Get', '>000# A <000#02 <000#20 <000#00 <000#01 A', (c) => c.get(), { version: 0x20, opcodes: [0, 1] }],
  ['Get Version', '>001# A <001#20 <001#0000 A', (c) => c.getVersion(), bytes('200000')],
  ['Get ID', ID, (c) => c.getId(), bytes('0418')],
  ['Go', '>021#08000000 A', (c) => c.go(FLASH)],
];

it.each([
  ...ON_BOTH,
  ['sync', `>079# A ${ID}`, (c) => c.sync(0)],
  ['sync with a chip in use', `>079# <079#1F ${ID}`, (c) => c.sync(0)],
  ['Speed', `>003#04 A @1000000 A ${ID}`, (c) => c.speed(1_000_000)],
  ['Speed without its second ACK', `>003#02 A @250000 ${ID}`, (c) => c.speed(250_000)],
  [
    'Read',
    `>011#080000000B A <011#${data(0, 8)} <011#${data(8, 12)} A`,
    (c) => c.read(FLASH, 12),
    DATA.subarray(0, 12),
  ],
  ['Read of bytes like answers', '>011#0800000001 A <011#79 <011#1F A', (c) => c.read(FLASH, 2), bytes('791F')],
  [
    'Write',
    `>031#080000000B A >004#${data(0, 8)} <031#79 >004#${data(8, 12)} <031#79 A`,
    (c) => c.write(FLASH, DATA.subarray(0, 12), 1),
  ],
  ['Erase of all', `>043#FF A A ${ID}`, (c) => c.erase('all', 1)],
  ['Erase of pages', '>043#00 A >043#01 A A >043#00 A >043#05 A A', (c) => c.erase([1, 5], 1)],
  ['Erase of a page with two ACKs', `>043#00 A >043#05 A ${ID}`, (c) => c.erase([5], 1)],
  [
    'Erase of a page with a late third',
    '>043#00 A >043#05 A >002# <043#79 <002#79 <002#0418 A',
    (c) => c.erase([5], 1),
  ],
  ['Write Protect', '>063#02 A >063#020303 A A', (c) => c.writeProtect([2, 3], 1)],
  ['Write Unprotect', '>073#00 A A', (c) => c.writeUnprotect(1)],
  ['Readout Protect', '>082#00 A A', (c) => c.readoutProtect(1)],
  ['Readout Unprotect', '>092#00 A A', (c) => c.readoutUnprotect(1)],
])('CAN: %s', async (_, script, command, result) =>
  expect(await play(ClassicCanCommands, script, command)).toEqual(result),
);

it.each([
  ...ON_BOTH,
  ['sync', ID, (c) => c.sync(0)],
  ['sync with a ROM that wants an opening frame', `>002# >002# >111#5A A ${ID}`, (c) => c.sync(0)],
  ['Go with two ACKs', '>021#08000000 A A', (c) => c.go(FLASH)],
  ['Read', `>011#0800000053 A <011#${data(0, 64)} <011#${padded(data(64))} A`, (c) => c.read(FLASH, 84), DATA],
  [
    'Write',
    `>031#0800000051 A >031#${data(0, 64)} >031#${padded(data(64, 82), 20)} A`,
    (c) => c.write(FLASH, DATA.subarray(0, 82), 1),
  ],
  ['Erase of all', '>044#FFFF A A', (c) => c.extendedErase('all', 1)],
  ['Erase of bank 1', '>044#FFFE A A', (c) => c.extendedErase('bank1', 1)],
  ['Erase of one-byte pages', `>044#0002 A A >044#${padded('0105')} A`, withWidth(1)],
  ['Erase of two-byte pages', `>044#0002 A A >044#${padded('00010005')} A`, withWidth(2)],
  ['Write Protect', '>063#020203 A A', (c) => c.writeProtect([2, 3], 1)],
  ['Write Unprotect', '>073# A A', (c) => c.writeUnprotect(1)],
  ['Readout Protect', '>082# A A', (c) => c.readoutProtect(1)],
  ['Readout Unprotect, answered on 111', '>092# <111#79 A', (c) => c.readoutUnprotect(1)],
  [
    'Special',
    '>050#0054 A A >050#0001 >050#AA A <050#000179000105 A',
    (c) => c.special(0x54, bytes('AA'), undefined, 1),
    { data: bytes('79'), status: bytes('05') },
  ],
  [
    'Extended Special with a status like an ACK',
    '>051#0002 A A >051#0000 A >051#0001 >051#AA A <051#0001 <051#79 A',
    (c) => c.special(2, bytes(''), bytes('AA'), 1),
    { data: bytes(''), status: bytes('79') },
  ],
])('FDCAN: %s', async (_, script, command, result) =>
  expect(await play(FdcanCommands, script, command)).toEqual(result),
);

const READ = '>011#0800000003';
const fails = (kind) => (c) => expect(c.read(FLASH, 4)).rejects.toThrow(kind);

it.each([ClassicCanCommands, FdcanCommands])(
  'a refusal counts only from a chip shown to be in step (%#)',
  async (Commands) => {
    await play(Commands, `${READ} <011#1F ${ID} ${READ} <011#1F`, fails(Refusal));
    expect(await play(Commands, `${READ} <011#1F ${ID} ${READ} A <011#01020304 A`, (c) => c.read(FLASH, 4))).toEqual(
      bytes('01020304'),
    );
  },
);

it('FDCAN: silence is a refusal, but a late answer is not', async () => {
  await play(FdcanCommands, `${READ} ${ID} ${READ} ${ID}`, fails(Refusal));
  await play(FdcanCommands, `${READ} >002# <011#79 <002#79 <002#0418 A ${READ}`, fails(Glitch));
});
