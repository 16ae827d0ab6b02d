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
export function flash(board, { images = [rawImage(baseOf(board), APP)], part = board.part, baud, ...settings } = {}) {
  return onPort(board, async ({ path }) => (await programBoards({ part, images, baud, ports: [path], settings }))[0]);
}

export const writesOf = (board) => board.log.filter(({ command }) => command === 'write');

export const isBlank = (board, address, length) =>
  board.read(address, length).every((byte) => byte === board.part.erasedValue);
