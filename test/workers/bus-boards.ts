import { expect, it } from 'vitest';
import { parseFixture } from '../../core/fixture.js';
import { linkSchema } from '../../core/links/link.js';
import { findPart } from '../../core/parts/catalogue.js';
import { compileProgram } from '../../core/recipes/program.js';
import { settingsSchema } from '../../core/recipes/recipe.js';
import { runSession } from '../../workers/session/session.js';
import { APP, baseOf } from '../support/boards.js';
import { FLASH, noise, rawImage } from '../support/firmware.js';

/** Runs one job on a board that `openers` attach. `buses` and `writeUnit` change the part as the host knows it. */
export function flashOver(board, link, openers, options = {}) {
  const {
    images = [rawImage(baseOf(board), APP)],
    fixture = {},
    buses,
    writeUnit = board.part.writeUnit,
    trace,
    gpio,
    ...settings
  } = options;
  const part = { ...board.part, writeUnit, buses: { ...board.part.buses, ...buses } };
  return runSession(compileProgram(part, images, settingsSchema.parse(settings)), {
    ...parseFixture(fixture),
    link: linkSchema.parse(link),
    openers: { ...openers, gpio },
    trace,
  });
}

export const protects = ({ part, variants }) =>
  findPart(part).readProtection.readout && variants.readoutCommands !== false && !variants.writeProtected;

export const hexOf = (data) => Buffer.from(data).toString('hex').toUpperCase();

/** For a variant that has Special commands: all of them as steps of a recipe, and then one that it does not know. */
export function itRunsSpecialSteps({ name, part, variants }, newBoard, flash) {
  it.concurrent(`runs special steps: ${name}`, async () => {
    const board = newBoard({ part, variants });
    const special = variants.specialCommands.map(({ opcode, extended }, i) => ({
      opcode,
      data: hexOf(noise([3, 128, 0, 70][i])),
      ...(extended && { extended: hexOf(noise(1024)) }),
    }));
    const job = await flash(board, { special, finish: 'stay' });
    expect(job.error).toBeNull();
    expect(job.special.map(({ data, status }) => [data, status])).toEqual(
      variants.specialCommands.map(({ data = [], status = [] }) => [hexOf(data), hexOf(status)]),
    );
    expect(board.peek(FLASH, APP.length)).toEqual(APP);
    expect((await flash(board, { special: [{ opcode: 0x7777 }] })).error.code).toBe('special-failed');
  });
}

export function itProtectsSectors({ name, part, variants }, sectors, newBoard, flash) {
  it.concurrent(`write-protects sectors ${sectors} and lifts it again: ${name}`, async () => {
    const board = newBoard({ part, variants });
    expect((await flash(board, { writeProtect: sectors, finish: 'stay' })).error).toBeNull();
    expect([...board.writeProtectedSectors]).toEqual(sectors);
    const images = [rawImage(FLASH, noise(300, 'next'))];
    expect((await flash(board, { images, onProtected: 'unlock' })).error).toBeNull();
    expect([[...board.writeProtectedSectors], board.peek(FLASH, 300)]).toEqual([[], noise(300, 'next')]);
  });
}
