import { describe, it } from 'vitest';
import { usbOpener } from '../../cli/demo/mixed/openers.js';
import { findPart } from '../../core/parts/catalogue.js';
import { definePart } from '../../core/parts/definition.js';
import { compileProgram } from '../../core/recipes/program.js';
import { settingsSchema } from '../../core/recipes/recipe.js';
import { parseStation } from '../../core/station.js';
import { DFU_VARIANTS, DfuBoard, SimulatedUsbPort } from '../../simulator/usb/index.js';
import { parseRegions } from '../../workers/bootloaders/dfu/memory-layout.js';
import { runSession } from '../../workers/session/session.js';
import { groupsOf } from '../../workers/slot/assignment.js';
import { APP } from '../support/boards.js';
import { FLASH, noise, rawImage } from '../support/firmware.js';
import { overUsb } from '../support/usb.js';
import { describeConformance } from './conformance.js';

const newBoard = (options) => new DfuBoard({ part: 'STM32F072CB', timeScale: 0, ...options });

function flash(board, { images = [rawImage(FLASH, APP)], part, trace, ...settings } = {}) {
  return overUsb(
    board,
    compileProgram(
      typeof part === 'string' ? findPart(part) : (part ?? board.part),
      images,
      settingsSchema.parse(settings),
    ),
    {},
    trace,
  );
}

/** `meddle(setup, data, reply, port)` sees each control transfer once it is done, and may change the reply. */
function flashMeddled(board, settings, meddle) {
  const port = new SimulatedUsbPort();
  port.insert(board);
  const open = usbOpener(port);
  const usb = async (...where) => {
    const device = await open(...where);
    if (!device) return device;
    const { control } = device;
    device.control = async (setup, data, timeoutMs) => {
      const reply = Buffer.from(await control(setup, data, timeoutMs));
      meddle(setup, data, reply, port);
      return reply;
    };
    return device;
  };
  const program = compileProgram(board.part, [rawImage(FLASH, APP)], settingsSchema.parse(settings));
  return runSession(program, { link: { type: 'usb', path: '1-1' }, openers: { usb } }).finally(() => port.remove());
}

for (const variant of DFU_VARIANTS) {
  // A C5 shows no option bytes, and a chip whose boot pin was let go does not come back to be asked.
  const protects = variant.variants.bootPinHeld !== false && !variant.part.startsWith('STM32C5');
  // A protected chip hides the size register that would show its layout string up, so the part must say so.
  const part = variant.name.includes('wrong pages')
    ? definePart({ base: variant.part, checkUsbLayout: false })
    : undefined;
  describeConformance(variant, flash, { newBoard, protects, imageBytes: 7000, settings: { part } });
}

describe.concurrent('DfuSe', () => {
  it('sends the requests of the notes, byte for byte', async ({ expect }) => {
    const wire = [];
    await flash(newBoard(), {
      images: [rawImage(0x08004000, noise(4))],
      erase: 'used',
      trace: (direction, bytes) => wire.push(direction + Buffer.from(bytes).toString('hex')),
    });
    const [status, setAddress] = ['>a103000000000600', '>21010000000005002100400008'];
    const sent = wire.filter((line) => line.startsWith('>')).join(' ');
    expect(sent).toContain(`>21010000000005004100400008 ${status} ${status}`);
    expect(sent).toContain(
      `${setAddress} ${status} ${status} >2101020000000400${noise(4).toString('hex')} ${status} ${status}`,
    );
    expect(sent).toContain(`${setAddress} ${status} ${status} >2106000000000000 >a102020000000400`);
    expect(sent.endsWith(`${setAddress} ${status} ${status} >2101020000000000 ${status}`)).toBe(true);
  });

  it.for([
    ['@Internal Flash  /0x08000000/04*016Kg,01*064Kg,07*128Kg', [[0x08000000, 2 ** 20]]],
    [
      '@Option Bytes   /0x1FFF7800/01*048 e/0x1FFFF800/01*048 e',
      [
        [0x1fff7800, 48],
        [0x1ffff800, 48],
      ],
    ],
    ['@OTP Memory /0x1FFF7800/01*512 e,01*016 e\0', [[0x1fff7800, 528]]],
    ['STM32 BOOTLOADER', []],
  ])('reads the layout %s', ([name, regions], { expect }) =>
    expect(parseRegions({ number: 0, name }).map(({ address, length }) => [address, length])).toEqual(regions),
  );

  it.for([
    ['STM32F405RG', 'STM32F072CB'],
    ['STM32F072CB', 'STM32F042K6'],
    ['STM32F042K6', 'STM32F072CB'],
    ['STM32F072CB', 'FT32F072xB'],
    ['STM32G071RB', 'STM32F072CB'],
  ])('a %s recipe leaves a %s untouched', async ([part, seated], { expect }) => {
    const board = newBoard({ part: seated });
    expect([(await flash(board, { part })).error.code, board.touched]).toEqual(['wrong-part', false]);
  });

  it('sees through a layout string that the size register contradicts', async ({ expect }) => {
    const board = newBoard(DFU_VARIANTS.find(({ name }) => name.includes('wrong pages')));
    expect([(await flash(board)).error, board.read(FLASH, APP.length)]).toEqual([null, APP]);
  });

  it('field fault 1: boards with one USB serial get their own data and UIDs', async ({ expect }) => {
    const boards = [0, 1].map(() => newBoard({ part: 'STM32U575ZI', usbSerial: '205537C24236' }));
    const jobs = await Promise.all(boards.map((board, i) => flash(board, { images: [rawImage(FLASH, noise(64, i))] })));
    expect(boards.map((board) => [board.uid, board.read(FLASH, 64)])).toEqual(
      jobs.map(({ uid }, i) => [uid, noise(64, i)]),
    );
  });

  it.for(DFU_VARIANTS.filter(({ variants }) => 'bank2EraseSticks' in variants))(
    'field fault 7: bank 2 is erased where $name',
    async ({ part, variants }, { expect }) => {
      const address = FLASH + findPart(part).flash.length * 0x80000 - (part.includes('H7') ? 0 : 0x60000);
      const board = newBoard({ part, variants, contents: [{ address, data: noise(64, 'old') }] });
      expect([
        (await flash(board, { images: [rawImage(address, APP)], erase: 'used' })).error,
        board.read(address, APP.length),
      ]).toEqual([null, APP]);
    },
  );

  it('field fault 8: leaving the bus passes only after the verification', async ({ expect }) => {
    const early = newBoard({ faults: [{ kind: 'pulled-out', afterWrites: 1 }] });
    const late = newBoard({ variants: { leaves: 'before-download-ends' } });
    expect([(await flash(early)).error.code, await flash(late)]).toMatchObject([
      'no-answer',
      { state: 'passed', warnings: [] },
    ]);
  });

  it.for(['STM32F072CB', 'STM32F405RG', 'FT32F072xB'])(
    '%s takes options and write protection across re-enumerations, and loses it again',
    async (part, { expect }) => {
      const board = newBoard({ part });
      const option = part.includes('F4')
        ? { address: 0x1fffc000, value: 0x04, mask: 0x0c }
        : { address: 0x1ffff804, value: 0x42, mask: 0xff };
      expect((await flash(board, { options: [option], writeProtect: [0, 2] })).error).toBeNull();
      expect([board.read(option.address, 1)[0] & option.mask, board.writeProtectedSectors]).toEqual([
        option.value,
        [0, 2],
      ]);
      expect([
        (await flash(board, { images: [rawImage(FLASH, noise(99))], onProtected: 'unlock' })).error,
        board.writeProtectedSectors,
      ]).toEqual([null, []]);
    },
  );

  it('silence after protecting counts only where the recipe allows it', async ({ expect }) => {
    const jobs = await Promise.all(
      [false, true].map((acceptSilence) =>
        flash(newBoard({ variants: { bootPinHeld: false } }), { protect: 'readout', acceptSilence }),
      ),
    );
    expect([jobs[0].error.code, jobs[1].protection.confirmedBy]).toEqual(['protection-unconfirmed', 'silence']);
  });

  it('a board pulled out before the status of its option write does not pass as locked', async ({ expect }) => {
    const board = newBoard({ part: 'STM32F405RG' });
    const job = await flashMeddled(board, { protect: 'permanent' }, (_, data, __, port) => {
      if (data?.length === 16 && data[1] === 0xcc) port.remove();
    });
    expect([job.error?.code, board.protection]).toEqual(['protection-unconfirmed', 'none']);
  });

  it('waits out a poll time that is longer than its own limit', async ({ expect }) => {
    let lastCommand, announcedAt, waitedMs;
    const job = await flashMeddled(newBoard(), {}, ({ request }, data, reply) => {
      if (announcedAt) waitedMs ??= performance.now() - announcedAt;
      else if (request === 3 && reply[4] === 4 && lastCommand === 0x21) {
        reply.writeUIntLE(1300, 1, 3);
        announcedAt = performance.now();
      }
      lastCommand = data?.[0];
    });
    expect([job.error, job.retries, waitedMs > 1250]).toEqual([null, 0, true]);
  });

  it('an FT32 may announce other pages, but is not erased by them', async ({ expect }) => {
    const [whole, byPage, small] = ['128*0001Kg', '128*0001Kg', '032*0001Kg'].map((pages) =>
      newBoard({ part: 'FT32F072x8', variants: { layouts: [`@Internal Flash  /0x08000000/${pages}`] } }),
    );
    expect([(await flash(whole)).error, whole.read(FLASH, APP.length)]).toEqual([null, APP]);
    expect([(await flash(byPage, { erase: 'used' })).error.code, byPage.touched]).toEqual(['erase-unsafe', false]);
    expect((await flash(small)).error).toMatchObject({
      code: 'wrong-part',
      message: expect.stringContaining('032*0001Kg'),
    });
  });

  it('field fault 11: USB slots have processes of their own', ({ expect }) => {
    const slots = [
      { type: 'usb', path: '1-1' },
      { type: 'serial', path: '/dev/a' },
      { type: 'usb', path: '1-2.3' },
    ].map((link, name) => ({ name, link }));
    expect(
      groupsOf(parseStation({ station: 'a', slots }, 'file')).map((group) => group.map(({ name }) => name)),
    ).toEqual([['0', '2'], ['1']]);
  });
});
