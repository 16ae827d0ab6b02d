import { parseFixture } from '../../core/fixture.js';
import { compileProgram } from '../../core/recipes/program.js';
import { settingsSchema } from '../../core/recipes/recipe.js';
import { LinkFilter } from '../../workers/links/link-filter.js';
import { openSerialLink } from '../../workers/links/serial.js';
import { runSession } from '../../workers/session/session.js';
import { Board, SimulatedPort } from '../../simulator/index.js';
import { programBoards } from '../../workers/session/gang.js';
import { noise, rawImage } from './firmware.js';

export const newBoard = (options = {}) => new Board({ part: 'STM32F103CB', timeScale: 0, ...options });

export const baseOf = (board) => board.part.flash[0].address;

/** Seats the board on a port of its own for as long as `work` runs. */
export async function onPort(board, work, portOptions = {}) {
  const port = SimulatedPort.open(portOptions);
  try {
    port.insert(board);
    return await work(port);
  } finally {
    port.close();
  }
}

export const APP = noise(1500);

/** Programs one board; by default with APP at the start of its flash. */
export function flash(
  board,
  { images = [rawImage(baseOf(board), APP)], part = board.part, baud, fixture, ...settings } = {},
) {
  return onPort(
    board,
    async ({ path }) => (await programBoards({ part, images, baud, fixture, ports: [path], settings }))[0],
  );
}

export const writesOf = (board) => board.log.filter(({ command }) => command === 'write');

export const isBlank = (board, address, length) =>
  board.read(address, length).every((byte) => byte === board.part.erasedValue);

/**
 * Programs a board whose port has control lines. A pty has none, so the link's are passed straight to the simulator.
 * `port` holds the simulated port's options.
 */
export async function flashWired(
  board,
  { port: portOptions, fixture, link, images = [rawImage(baseOf(board), APP)], ...settings },
) {
  const program = compileProgram(board.part, images, settingsSchema.parse(settings));
  const work = (port) => {
    const uart = async ({ path }, lineSettings) => {
      const wired = new LinkFilter(await openSerialLink(path, lineSettings));
      port.setLines({ dtr: true, rts: true });
      wired.setLines = async (lines) => port.setLines(lines);
      return wired;
    };
    return runSession(program, {
      ...parseFixture(fixture),
      link: { type: 'serial', path: port.path, baud: 115200, ...link },
      openers: { uart },
    });
  };
  return onPort(board, work, portOptions);
}

/** The usual wiring, with the preset that goes with it. */
export const RESETTABLE = {
  port: { wiring: { reset: 'dtr', boot: '!rts' } },
  fixture: { entry: 'dtr-reset-rts-boot' },
};
