import { describe, expect, it } from 'vitest';
import { spiOpener } from '../../cli/demo/mixed/openers.js';
import { linkOfPort } from '../../core/links/link.js';
import { findPart } from '../../core/parts/catalogue.js';
import { compileProgram } from '../../core/recipes/program.js';
import { settingsSchema } from '../../core/recipes/recipe.js';
import { SPI_VARIANTS, SpiBoard } from '../../simulator/buses/index.js';
import { Glitch, Refusal } from '../../workers/bootloaders/bootloader.js';
import { SpiCommands } from '../../workers/bootloaders/stm32/spi-commands.js';
import { SpiFraming } from '../../workers/bootloaders/stm32/spi.js';
import { runSession } from '../../workers/session/session.js';
import { APP } from '../support/boards.js';
import { bytes, FLASH, noise, rawImage } from '../support/firmware.js';
import { flashOver, hexOf, itProtectsSectors, itRunsSpecialSteps, protects } from './bus-boards.js';
import { describeConformance } from './conformance.js';

const newBoard = (options) => new SpiBoard({ part: 'STM32F411CE', timeScale: 0, ...options });
const flash = (board, options) =>
  flashOver(board, linkOfPort('spi:/dev/spidev0.0'), { spi: spiOpener(board) }, options);

/** `>` is MOSI and `<` MISO. K is the ACK procedure, N the same with a NACK, and a MISO of A5 is not written. */
async function play(script, command) {
  const steps = script
    .replaceAll('K', '>00 <79 >79')
    .replaceAll('N', '>00 <1F >79')
    .match(/[<>][^<>]*/g);
  const clocked = steps.flatMap((step) => [...bytes(step.slice(1))].map((b) => (step[0] === '>' ? [b, 0xa5] : [0, b])));
  const sent = [];
  const transfer = async (mosi) => Buffer.from([...mosi].map((byte) => clocked[sent.push(byte) - 1][1]));
  const result = await command(new SpiCommands(new SpiFraming({ transfer }, [0])));
  expect(hexOf(sent)).toBe(hexOf(clocked.map(([mosi]) => mosi)));
  return result;
}

const AT_FLASH = '>08 00 00 00 08 K';
const CHECKSUM = `>5A A1 5E K ${AT_FLASH} >00 00 00 04 04 K`;
const LONG_CHECKSUM = `${CHECKSUM} >01 00 00 00 00 <1F >79 ${CHECKSUM} >04 C1 1D B7 6F K >FF FF FF FF 00 K`;
const CRC = '>00 <08 1B 46 CA 9F';

it.each([
  ['sync', '>5A 00 <79 >79', (c) => c.sync(0)],
  ['sync with a chip in use', '>5A 00 00 <1F >79', (c) => c.sync(0)],
  ['Get', '>5A 00 FF K >00 <02 11 00 01 K', (c) => c.get(), { version: 0x11, opcodes: [0, 1] }],
  ['Get Version', '>5A 01 FE K >00 <11 K', (c) => c.getVersion(), bytes('11')],
  ['Get ID behind junk', '>5A 02 FD <79 A5 FF 00 79 >79 00 <01 04 48 K', (c) => c.getId(), bytes('0448')],
  ['Read', `>5A 11 EE K ${AT_FLASH} >01 FE K >00 <79 1F`, (c) => c.read(FLASH, 2), bytes('791F')],
  ['Go', `>5A 21 DE K ${AT_FLASH}`, (c) => c.go(FLASH)],
  ['Write', `>5A 31 CE K ${AT_FLASH} >03 01 02 03 04 07 K`, (c) => c.write(FLASH, bytes('01020304'), 1)],
  ['Erase of all', '>5A 44 BB K >FF FF 00 K', (c) => c.extendedErase('all', 1)],
  ['Erase of bank 2', '>5A 44 BB K >FF FD 02 K', (c) => c.extendedErase('bank2', 1)],
  ['Erase of pages', '>5A 44 BB K >00 01 01 K >00 01 00 02 03 K', (c) => c.extendedErase([1, 2], 1)],
  ['Write Protect', '>5A 63 9C K >01 FE K >02 03 01 K', (c) => c.writeProtect([2, 3], 1)],
  [
    'Write Protect of one sector',
    '>5A 63 9C K >00 FF K >02 02 N >5A 63 9C K >00 FF K >02 FD K',
    (c) => c.writeProtect([2], 1),
  ],
  ['Write Unprotect', '>5A 73 8C K K', (c) => c.writeUnprotect(1)],
  ['Readout Protect', '>5A 82 7D K K', (c) => c.readoutProtect(1)],
  ['Readout Unprotect', '>5A 92 6D K K', (c) => c.readoutUnprotect(1)],
  [
    'short Get Checksum',
    `${CHECKSUM} >01 <79 >79 ${CRC} ${CHECKSUM} K ${CRC}`,
    (c) => c.getChecksum(FLASH, 4, 1),
    0x081b46ca,
  ],
  ['long Get Checksum', `${LONG_CHECKSUM} ${CRC}`, (c) => c.getChecksum(FLASH, 4, 1), 0x081b46ca],
  [
    'Special',
    '>5A 50 AF K >00 54 54 K >00 01 AA AB K >00 <00 01 79 00 01 05 K',
    (c) => c.special(0x54, bytes('AA'), undefined, 1),
    { data: bytes('79'), status: bytes('05') },
  ],
  [
    'Extended Special',
    '>5A 51 AE K >00 02 02 K >00 00 00 K >00 01 AA AB K >00 <00 01 05 K',
    (c) => c.special(2, bytes(''), bytes('AA'), 1),
    { data: bytes(''), status: bytes('05') },
  ],
])('%s', async (_, script, command, result) => expect(await play(script, command)).toEqual(result));

it('reports a refusal only from a chip that has just answered in step', async () => {
  const probe = '>5A 02 FD K >00 <01 04 31 K';
  await play(`>5A 11 EE N ${probe} >5A 11 EE N`, (c) => expect(c.read(FLASH, 4)).rejects.toThrow(Refusal));
  await play('>5A 11 EE N >5A 02 FD N', (c) => expect(c.read(FLASH, 4)).rejects.toThrow(Glitch));
  await play(`>5A 21 DE N ${probe} >5A 21 DE K ${AT_FLASH}`, (c) => c.go(FLASH));
});

describe.concurrent('variants', () => {
  for (const variant of SPI_VARIANTS) {
    const { checksum, specialCommands, oneSectorCheck } = variant.variants;
    describeConformance(variant, flash, { newBoard, protects: protects(variant) });
    if (specialCommands) itRunsSpecialSteps(variant, newBoard, flash);
    if (oneSectorCheck || variant.variants.protectFrames) itProtectsSectors(variant, [0], newBoard, flash);
    it.runIf(checksum)(`verifies by checksum: ${variant.name}`, async () => {
      expect(await flash(newBoard(variant))).toMatchObject({ error: null, verifiedBy: 'checksum' });
    });
  }

  it.for(['5A44BB000079', '5A44BB000079000000000079', '5A31CE000079', '5A11EE'])(
    'gets a chip back that another host left after %s, and erases nothing by it',
    async (left) => {
      const board = newBoard({ contents: [{ address: FLASH, data: noise(64) }] });
      await board.transfer(bytes(`5A000079${left}`));
      const job = await flash(board, { images: [rawImage(0x08004000, APP)], erase: 'used' });
      expect([job.error, board.read(FLASH, 64), board.read(0x08004000, APP.length)]).toEqual([null, noise(64), APP]);
    },
  );

  it('an STM32 recipe erases no page of an FT32 that takes its lists in one frame', async () => {
    const contents = [{ address: FLASH, data: noise(64) }];
    const board = newBoard({ part: 'FT32F072xB', variants: { spiMode: 0, eraseFrames: 1 }, contents });
    const link = linkOfPort('spi:/dev/spidev0.0');
    const settings = settingsSchema.parse({ erase: 'used' });
    const program = compileProgram(findPart('STM32F072CB'), [rawImage(0x08004000, APP)], settings);
    const job = await runSession(program, { link, openers: { spi: spiOpener(board) } });
    expect([board.read(FLASH, 64), job.error?.code]).toEqual([noise(64), 'wrong-part']);
  });

  it('neither passes nor wipes a board that babbles', async () => {
    const board = newBoard({ faults: [{ kind: 'babble' }] });
    expect([(await flash(board, { onProtected: 'unlock' })).state, board.touched]).toEqual(['failed', false]);
  });
});

it.each([0, 1, 2, 3, 4])(
  'with distinct dummies, a block lands nowhere else when the chip misses byte %i of its address',
  async (missed) => {
    const board = newBoard();
    const commands = new SpiCommands(
      new SpiFraming({ transfer: async (mosi) => board.transfer(mosi) }, [0], 'distinct'),
    );
    await commands.sync(0);
    // The opcode and its ACK procedure take six bytes.
    board.faults = [{ kind: 'drop-byte', direction: 'to-board', at: 6 + missed }];
    await expect(commands.write(0x08000400, bytes('01020304'), 100)).rejects.toThrow(Refusal);
    expect([board.struck, board.touched]).toEqual([board.faults, false]);
  },
);

it('traces both directions', async () => {
  const lines = [];
  await flash(newBoard(), { trace: (direction, data) => lines.push(direction + hexOf(data)) });
  expect(lines.slice(0, 7).join(' ')).toBe('>5A <A5 >00 <A5 >00 <79 >79');
});

it.runIf(process.platform === 'linux')('names the command that mends a missing device', async () => {
  const { state, error } = await flashOver(newBoard(), linkOfPort('spi:/nowhere/spidev0.0'), {});
  expect([state, error.code, error.hint]).toEqual([
    'faulted',
    'port-unavailable',
    expect.stringContaining('modprobe spidev'),
  ]);
});
