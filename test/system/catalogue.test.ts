import { it } from 'vitest';
import { findPart, partNames } from '../../core/parts/catalogue.js';
import { pagesOf } from '../../core/parts/geometry.js';
import { flash, newBoard } from '../support/boards.js';
import { noise, rawImage } from '../support/firmware.js';

it.concurrent.for(partNames().filter((name) => name.startsWith('STM32')))(
  '%s takes its first and its last page',
  async (name, { expect }) => {
    const pages = pagesOf(findPart(name).flash);
    const end = pages.at(-1).address + pages.at(-1).length;
    const pieces = [pages[0].address, end - 64].map((address) => ({ address, data: noise(64, address) }));
    // The last page holds old data, so that it must really be erased. Verifying by checksum keeps large pages quick.
    const board = newBoard({
      part: name,
      contents: [{ address: end - 64, data: noise(64, 'old') }],
      variants: { checksum: 'words' },
    });
    const job = await flash(board, {
      images: pieces.map(({ address, data }) => rawImage(address, data)),
      erase: 'used',
    });
    expect(job.error).toBeNull();
    expect(pieces.map(({ address }) => board.read(address, 64))).toEqual(pieces.map(({ data }) => data));
  },
);
