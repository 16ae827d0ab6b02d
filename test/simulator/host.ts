import { Board, type BoardOptions } from '../../simulator/index.js';

export const FLASH = 0x08000000;

export const bytes = (hex: string) => Buffer.from(hex.replaceAll(' ', ''), 'hex');
export const text = (data: Uint8Array) =>
  [...data].map((byte) => byte.toString(16).toUpperCase().padStart(2, '0')).join(' ');
export const repeat = (hex: string, times: number) => Array(times).fill(hex).join(' ');

const number = (value: number, length: number) => value.toString(16).padStart(length * 2, '0');
const checked = (hex: string) =>
  hex +
  number(
    bytes(hex).reduce((sum, byte) => sum ^ byte),
    1,
  );

/** A host wired straight to an instant board. Everything sent and received is hex text. */
export function attach(part: string, options: Partial<BoardOptions> = {}) {
  const board = new Board({ part, timeScale: 0, ...options });
  const heard: number[] = [];
  board.connect((data) => heard.push(...data));

  const send = (hex: string, baud?: number) => {
    board.receive(bytes(hex), baud);
    return text(Buffer.from(heard.splice(0)));
  };
  /** Sends frames for as long as each is ACKed, and returns all the answers. */
  const exchange = (...frames: string[]) => {
    const answers: string[] = [];
    for (const frame of frames) {
      answers.push(send(frame));
      if (answers.at(-1) !== '79') break;
    }
    return answers.join(' ').trim();
  };
  const sync = () => send('7F') || send('7F');
  const tryRead = (address: number, length: number) =>
    exchange('11 EE', checked(number(address, 4)), number(length - 1, 1) + number(256 - length, 1));
  return {
    board,
    send,
    exchange,
    sync,
    tryRead,
    read: (address: number, length: number) => tryRead(address, length).replace(/^79 79 79 /, ''),
    write: (address: number, hex: string) =>
      exchange('31 CE', checked(number(address, 4)), checked(number(bytes(hex).length - 1, 1) + hex)),
    erase: (...pages: number[]) =>
      exchange('44 BB', checked([pages.length - 1, ...pages].map((page) => number(page, 2)).join(''))),
    protect: (...sectors: number[]) =>
      exchange('63 9C', checked([sectors.length - 1, ...sectors].map((sector) => number(sector, 1)).join(''))),
    peek: (address: number, length: number) => text(board.read(address, length)),
  };
}

export function connect(part: string, options: Partial<BoardOptions> = {}) {
  const host = attach(part, options);
  host.sync();
  return host;
}

/** Contents with 11 22 33 44 at each address. */
export const marks = (...addresses: number[]) => addresses.map((address) => ({ address, data: bytes('11223344') }));
export const MARK = '11 22 33 44';
export const BLANK = 'FF FF FF FF';
