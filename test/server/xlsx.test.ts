import { read, utils } from '@e965/xlsx';
import { expect, it } from 'vitest';
import { XlsxEncoder } from '../../server/exports/xlsx.js';

function sheetsOf(batches, sheetRows) {
  const encoder = new XlsxEncoder('jobs', [['value', 10, (row) => row]], sheetRows);
  const { Sheets } = read(
    Buffer.concat([encoder.start(), ...batches.map((rows) => encoder.rows(rows)), encoder.end()]),
  );
  return Object.entries(Sheets).map(([name, sheet]) => [name, utils.sheet_to_json(sheet, { header: 1 }).flat()]);
}

it('goes on in a new sheet at the limit of rows, and starts no empty one', () => {
  expect(sheetsOf([[1, 2, 3], [], [4]], 3)).toEqual([
    ['jobs', ['value', 1, 2]],
    ['jobs 2', ['value', 3, 4]],
  ]);
});

it('keeps any text as it is, up to the limit of a cell', () => {
  const texts = ['007', '1E5', '=1+1', ' <a> & "b" ', 'a\x1db\x04', 'a_x001D_b', 'é工🙂'];
  expect(sheetsOf([[...texts, 'x'.repeat(40_000)]])).toEqual([['jobs', ['value', ...texts, 'x'.repeat(32_767)]]]);
});
