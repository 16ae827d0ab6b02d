import { hex } from '../address.js';
import { InputError } from '../errors.js';
import { numberedLines } from '../text.js';

const TYPES = ['Binary', 'FIP', 'FWU_MDATA', 'ENV', 'System', 'FileSystem', 'ESP', 'RawImage'];
const LONGEST_NAME = 16;

export interface LayoutRow {
  line: number;
  /** `-`, or `P` with any of `E` and `D`. */
  option: string;
  id: number;
  name: string;
  type: string;
  device: string;
  offset: string;
  file: string | null;
}

export const formatId = (id: number): string => `0x${hex(id, 2)}`;

/** Whether U-Boot will ask for this row's file and write it to a device. */
export function isProgrammed({ option, device }: LayoutRow): boolean {
  return option.includes('P') && !option.includes('E') && device !== 'none';
}

/** Tabs by right; an editor may have made them spaces, and a spreadsheet commas or semicolons, with quotes. */
function cellsOf(text: string): string[] {
  const cells = [/\t/, /;/, /,/, /\s/].map((separator) =>
    text
      .split(separator)
      .map((cell) =>
        cell
          .trim()
          .replace(/^"(.*)"$/, '$1')
          .trim(),
      )
      .filter(Boolean),
  );
  return cells.find(({ length }) => length === 7) ?? cells[0]!;
}

function parseRow(line: number, cells: string[], fail: (cause: string) => InputError): LayoutRow {
  if (cells.length !== 7)
    throw fail(`it has ${cells.length} columns, not the 7 of Opt, Id, Name, Type, IP, Offset and Binary`);
  const [optionText, idText, name, typeText, deviceText, offsetText, file] = cells as [
    string,
    string,
    string,
    string,
    string,
    string,
    string,
  ];
  const [option, device, offset] = [
    optionText.replace(/^'/, '').toUpperCase(),
    deviceText.toLowerCase(),
    offsetText.toLowerCase(),
  ];
  const id = /^(0x[0-9a-f]+|\d+)$/i.test(idText) ? Number(idText) : 0;
  const [, typeName = '', copies = ''] = /^(\w+)(\(\d+\))?$/.exec(typeText) ?? [];
  const type = TYPES.find((known) => known.toLowerCase() === typeName.toLowerCase());

  if (!/^(-|[ED]*P[ED]*)$/.test(option)) throw fail(`Opt "${optionText}" is neither "-" nor P with E or D`);
  if (id < 0x01 || id > 0xf0) throw fail(`Id "${idText}" is not 0x01 to 0xF0`);
  if (name.length > LONGEST_NAME || /[^ -~]/.test(name))
    throw fail(`the name "${name}" is not up to ${LONGEST_NAME} ASCII characters`);
  if (!type || (copies && type !== 'Binary')) throw fail(`Type "${typeText}" is not one of ${TYPES.join(', ')}`);
  if (!/^(none|ram\d*|(mmc|nor|nand|spi-nand)\d+)$/.test(device))
    throw fail(`IP "${deviceText}" is not none, mmcN, norN, nandN, spi-nandN or ram`);
  if (!/^(0x[0-9a-f]+|\d+|boot[12])$/.test(offset))
    throw fail(`Offset "${offsetText}" is not a number, boot1 or boot2`);
  // U-Boot would read a leading zero as octal.
  const exactOffset = offset.startsWith('boot') ? offset : `0x${BigInt(offset).toString(16).toUpperCase()}`;
  const row = {
    line,
    option,
    id,
    name,
    type: type + copies,
    device,
    offset: exactOffset,
    file: file.toLowerCase() === 'none' ? null : file.replaceAll('\\', '/'),
  };
  if (isProgrammed(row) && row.file === null)
    throw fail('it is to be programmed but names no file; an empty partition needs Opt PE');
  return row;
}

export function parseFlashLayout(text: string, source: string): LayoutRow[] {
  const rows: LayoutRow[] = [];
  for (const [line, content] of numberedLines(text)) {
    if (/^"?(#|opt\b|sep=)|^[\s,;"]*$/i.test(content)) continue;
    const fail = (cause: string): InputError =>
      new InputError('invalid-recipe', `${source}, line ${line}: ${cause}.`, 'Correct that row of the FlashLayout.');
    const row = parseRow(line, cellsOf(content), fail);
    const twin = rows.find(({ id }) => id === row.id);
    if (twin) throw fail(`Id ${formatId(row.id)} is already that of line ${twin.line}`);
    rows.push(row);
  }
  if (rows.length === 0)
    throw new InputError('invalid-recipe', `${source} has no rows.`, 'Check that it is a FlashLayout .tsv file.');
  return rows;
}

/** The one spelling that U-Boot is sure to take. It refuses P on a row with no device, which some tools write. */
export function layoutText(rows: readonly LayoutRow[]): string {
  return rows
    .map(
      (row) =>
        `${[row.device === 'none' ? '-' : row.option, formatId(row.id), row.name, row.type, row.device, row.offset, row.file ?? 'none'].join('\t')}\n`,
    )
    .join('');
}

/** A partition runs to the next one on its device. The last, and eMMC's boot areas, have sizes that only the board knows. */
export function roomOf(row: LayoutRow, rows: readonly LayoutRow[]): number {
  const later = rows.filter(({ device, offset }) => device === row.device && Number(offset) > Number(row.offset));
  return Math.min(...later.map(({ offset }) => Number(offset) - Number(row.offset)), Infinity);
}
