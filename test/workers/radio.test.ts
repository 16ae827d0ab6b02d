import { describe, it } from 'vitest';
import { findPart } from '../../core/parts/catalogue.js';
import { definePart } from '../../core/parts/definition.js';
import { pagesOf } from '../../core/parts/geometry.js';
import { STM32W_PARTS } from '../../core/parts/stm32w.js';
import { SimulatedPort } from '../../simulator/index.js';
import { RADIO_VARIANTS, RadioTarget, SimulatedDongle } from '../../simulator/radio/index.js';
import { programBoards } from '../../workers/session/gang.js';
import { APP } from '../support/boards.js';
import { bytes, crcText, noise, rawImage } from '../support/firmware.js';

const BASE = 0x08003000;
const PART_OF_SIZE = { 64: 'STM32W108C8', 128: 'STM32W108CB', 256: 'STM32W108CC' };
const A_TENTH = { loss: 0.1, repeat: 0.1 };

const eui64Of = (index) => `0080E102123456${(0x10 + index).toString(16).toUpperCase()}`;
const blank = (length) => Buffer.alloc(length, 0xff);
const verdicts = (jobs) => jobs.map(({ state, error }) => (error ? `${state}/${error.code}` : state));
const OLD = [{ address: BASE, data: noise(3000, 'old') }];

/** Puts a target for each set of options within reach of a dongle of their own. */
async function onAir(air, targetOptions, work) {
  const dongle = SimulatedDongle.open(air);
  const targets = targetOptions.map((options, i) => new RadioTarget({ eui64: eui64Of(i), timeScale: 0, ...options }));
  for (const target of targets) dongle.add(target);
  const flash = ({
    part = 'STM32W108CB',
    images = [rawImage(BASE, APP)],
    keys = '',
    only,
    hooks,
    ...settings
  } = {}) => {
    const ports = (only ?? [...targets.keys()]).map((i) => `radio:${dongle.path}@${eui64Of(i)},replyMs=25${keys}`);
    return programBoards({ part, images, ports, settings, ...hooks });
  };
  try {
    await work({ dongle, targets, target: targets[0], flash });
  } finally {
    dongle.close();
  }
}

function conformance({ flashKib, variants }) {
  const part = findPart(PART_OF_SIZE[flashKib]);
  const pages = pagesOf(part.flash).slice(0, 3);
  const base = pages[0].address;
  const keys = `,channel=${variants.channel ?? 15},panId=${variants.panId ?? 0xb00b}`;
  const job = { part, keys, images: [rawImage(base, APP)] };
  const target = (more) => ({ flashKib, variants, ...more });

  it('programs, patches, verifies and starts', ({ expect }) =>
    onAir({}, [target({ contents: OLD })], async ({ target, flash }) => {
      const expected = Buffer.concat([APP, blank(0x4000)]);
      expected.write('unit 7', 1001);
      const patches = [{ address: base + 1001, value: { constant: 'unit 7' }, encoding: 'ascii', length: 6 }];
      expect(await flash({ ...job, patches })).toMatchObject([
        { error: null, warnings: [], uid: eui64Of(0), crc32: crcText(expected.subarray(0, APP.length)) },
      ]);
      expect(target.read(base, expected.length).equals(expected)).toBe(true);
      expect(target.log.findLast(({ command }) => command === 'write').address).toBe(base);
      expect([target.state, target.bootloaderTouched]).toEqual(['running', false]);
    }));

  it('with `erase: used`, spares a page within a gap', ({ expect }) => {
    const contents = pages.map(({ address }) => ({ address, data: noise(64, 'old') }));
    return onAir({}, [target({ contents })], async ({ target, flash }) => {
      const images = [pages[0], pages[2]].map(({ address }) => rawImage(address, noise(40)));
      expect(verdicts(await flash({ ...job, images, erase: 'used', finish: 'stay' }))).toEqual(['passed']);
      expect(pages.map(({ address }) => target.read(address, 40))).toEqual([noise(40), noise(40, 'old'), noise(40)]);
    });
  });

  it('fails bad boards, leaves them unable to boot, and passes their neighbour', ({ expect }) => {
    const faults = [
      [{ kind: 'stuck-bit', address: base + 900, bit: 0, value: (APP[900] & 1) ^ 1 }],
      [{ kind: 'pulled-out', afterWrites: 1 }],
      [{ kind: 'no-answer' }],
      [
        { kind: 'lost-ack', write: 0 },
        { kind: 'refused-block', write: 1 },
      ],
    ];
    const boards = faults.map((own) => target({ faults: own }));
    return onAir({}, boards, async ({ targets, flash }) => {
      const jobs = await flash(job);
      expect(verdicts(jobs)).toEqual(['failed/verify-mismatch', 'failed/no-answer', 'failed/no-answer', 'passed']);
      expect(targets.slice(0, 3).map((board) => board.read(base, 8))).toEqual(Array(3).fill(blank(8)));
      expect([targets[3].read(base, APP.length).equals(APP), jobs[3].retries > 0]).toEqual([true, true]);
    });
  });
}

describe.concurrent('with a tenth of frames and replies lost, and a tenth repeated', () => {
  const cases = ['addressed', 'incremental'].flatMap((writes) => [
    { writes, kind: 'drop repeats', variants: {} },
    { writes, kind: 'run repeats', variants: { dropsRepeats: false, overwrite: 'merges' } },
    {
      writes,
      kind: 'run repeats on stale bytes',
      variants: { dropsRepeats: false, shortStep: 'stale', badAddress: 'ack' },
    },
  ]);

  it.for(cases)('eight targets that $kind end exact, writes $writes', ({ writes, variants }, { expect }) =>
    onAir({ ...A_TENTH, order: 'mixed' }, Array(8).fill({ variants, contents: OLD }), async ({ targets, flash }) => {
      const image = noise(500);
      const jobs = await flash({
        images: [rawImage(BASE, image)],
        keys: `,writes=${writes}`,
        erase: 'used',
        finish: 'stay',
      });
      expect(jobs.map(({ error, uid }) => [error, uid])).toEqual(targets.map((_, i) => [null, eui64Of(i)]));
      expect(jobs.some(({ retries }) => retries > 0)).toBe(true);
      const expected = Buffer.concat([image, blank(524), OLD[0].data.subarray(1024), blank(116 * 1024 - 3000)]);
      for (const target of targets)
        expect([target.read(BASE, expected.length).equals(expected), target.bootloaderTouched]).toEqual([true, false]);
    }),
  );

  it('eight targets are all started', ({ expect }) =>
    onAir(A_TENTH, Array(8).fill({}), async ({ targets, flash }) => {
      const jobs = await flash({ images: [rawImage(BASE, noise(64))], erase: 'used' });
      expect(jobs.map(({ error, warnings }) => [error, warnings])).toEqual(Array(8).fill([null, []]));
      expect(targets.map(({ state }) => state)).toEqual(Array(8).fill('running'));
    }));
});

for (const variant of RADIO_VARIANTS) describe.concurrent(`STM32W108, ${variant.name}`, () => conformance(variant));

describe.concurrent('parts', () => {
  it.for(STM32W_PARTS)('$name takes its first and its last page', ({ name }, { expect }) => {
    const pages = pagesOf(findPart(name).flash);
    const end = pages.at(-1).address + pages.at(-1).length;
    const addresses = [pages[0].address, end - 64];
    const contents = [{ address: end - 64, data: noise(64, 'old') }];
    return onAir({}, [{ flashKib: (end - 0x08000000) / 1024, contents }], async ({ target, flash }) => {
      const images = addresses.map((address) => rawImage(address, noise(64, address)));
      expect(verdicts(await flash({ part: name, images, erase: 'used' }))).toEqual(['passed']);
      expect(addresses.map((address) => target.read(address, 64))).toEqual(addresses.map((seed) => noise(64, seed)));
    });
  });

  it("refuses the bootloader's pages before it opens a port", async ({ expect }) => {
    const ports = [`radio:/nonexistent@${eui64Of(0)}`];
    const images = [rawImage(0x08000000, APP)];
    await expect(programBoards({ part: 'STM32W108CB', images, ports })).rejects.toMatchObject({
      code: 'image-does-not-fit',
    });
    for (const address of [0x08000000, BASE]) {
      const part = definePart({ base: 'STM32W108CB', name: 'OWN', flash: [{ address, pages: '64x1K' }] });
      const jobs = await programBoards({ part, images: [rawImage(address, APP)], ports });
      expect(verdicts(jobs)).toEqual(['refused/recipe-unfit']);
    }
  });

  it('leaves alone another die, and a protected target', ({ expect }) =>
    onAir({}, [{}, { flashKib: 256, protected: true }], async ({ targets, flash }) => {
      const jobs = await flash({ part: 'STM32W108CC', images: [rawImage(0x08000000, APP)] });
      expect(verdicts(jobs)).toEqual(['failed/wrong-part', 'failed/read-protected']);
      expect(targets.map(({ touched }) => touched)).toEqual([false, false]);
    }));
});

describe.concurrent('the shared dongle', () => {
  /** Hooks that act once, as the first board begins to write. */
  function amidWriting(act) {
    let acted = false;
    const onProgress = (_, { phase }) => {
      if (phase !== 'write' || acted) return;
      acted = true;
      act();
    };
    return { onProgress };
  }

  it("is the station's fault when it is missing or mute", async ({ expect }) => {
    const flash = (path) =>
      programBoards({
        part: 'STM32W108CB',
        images: [rawImage(BASE, APP)],
        ports: [0, 1].map((i) => `radio:${path}@${eui64Of(i)}`),
      });
    const mute = SimulatedPort.open();
    const jobs = [...(await flash('/nonexistent')), ...(await flash(mute.path).finally(() => mute.close()))];
    expect(verdicts(jobs)).toEqual(Array(4).fill('faulted/port-unavailable'));
    expect(jobs[3].error.hint).toMatch(/OpenThread RCP firmware/);
  });

  it('faults every slot when it is unplugged', ({ expect }) =>
    onAir({}, [{}, {}], async ({ dongle, flash }) => {
      const jobs = await flash({ hooks: amidWriting(() => dongle.close()) });
      expect(verdicts(jobs)).toEqual(Array(2).fill('faulted/port-unavailable'));
    }));

  it('faults a slot whose channel is jammed', ({ expect }) =>
    onAir({ busy: 1 }, [{}], async ({ flash }) => {
      expect((await flash())[0].error).toMatchObject({
        code: 'port-unavailable',
        message: expect.stringMatching(/too busy/),
      });
    }));

  it('is set up again after it restarts', ({ expect }) =>
    onAir({}, [{}, {}], async ({ dongle, targets, flash }) => {
      expect(verdicts(await flash({ hooks: amidWriting(() => dongle.reset()) }))).toEqual(['passed', 'passed']);
      expect(targets.map((target) => target.read(BASE, APP.length).equals(APP))).toEqual([true, true]);
    }));

  it('programs a live target while its neighbours wait for dead ones', ({ expect }) =>
    onAir({}, [{}], async ({ dongle, target, flash }) => {
      const waiting = flash({ only: [1, 2, 3], keys: ',replyMs=10000' });
      expect(verdicts(await flash())).toEqual(['passed']);
      expect(target.read(BASE, APP.length).equals(APP)).toBe(true);
      // Only slots that were still waiting can be struck by this.
      dongle.close();
      expect(verdicts(await waiting)).toEqual(Array(3).fill('faulted/port-unavailable'));
    }));

  it('serves one channel and one job for a target at a time, and is let go afterwards', ({ expect }) =>
    onAir({}, [{}, { variants: { channel: 20 } }], async ({ flash }) => {
      const other = { only: [1], keys: ',channel=20' };
      const jobs = await Promise.all([flash({ only: [0] }), flash({ only: [0] }), flash(other)]);
      expect(verdicts(jobs.flat())).toEqual(['passed', 'faulted/port-busy', 'faulted/port-busy']);
      expect(verdicts(await flash(other))).toEqual(['passed']);
    }));

  it("shows each slot's tracer its own frames", ({ expect }) =>
    onAir({}, [{}, {}], async ({ flash }) => {
      const frames = { '>': [], '<': [] };
      const tracer = (direction, frame) => frames[direction].push(frame);
      await flash({ hooks: { tracerFor: (port) => (port.includes(eui64Of(0)) ? tracer : undefined) } });
      const onTheAir = bytes(eui64Of(0)).reverse();
      expect(frames['>'].every((frame) => frame.subarray(5, 13).equals(onTheAir))).toBe(true);
      expect(frames['<'].every((frame) => frame.subarray(13, 21).equals(onTheAir))).toBe(true);
      expect(frames['<'].map((frame) => frame.subarray(21, -2))).toContainEqual(bytes('79 01 09 A8 79'));
    }));
});
