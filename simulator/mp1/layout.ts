import { idText, PHASE, StageError } from './phases.js';

export interface LayoutRow {
  id: number;
  name: string;
  type: string;
  /** Undefined for `none`. */
  device: string | undefined;
  offset: number | 'boot1' | 'boot2';
  selected: boolean;
  empty: boolean;
  erased: boolean;
}

const COLUMNS = 7;
const LONGEST_NAME = 16;
const TYPE = /^(Binary(\([1-9]\d*\))?|FIP|FWU_MDATA|ENV|System|FileSystem|ESP|RawImage)$/;
const DEVICE = /^(none|(mmc|nor|nand|spi-nand)\d|ram\d?)$/;
const NUMBER = /^(0x[\da-f]+|\d+)$/i;

function parseRow(line: string, lineNumber: number): LayoutRow {
  const refuse = (problem: string): never => {
    throw new StageError(`Layout line ${lineNumber}: ${problem}`);
  };
  const fields = line.split(/\t+/);
  if (fields.length !== COLUMNS || fields.includes('')) refuse(`${COLUMNS} columns expected`);
  const [option, id, name, type, device, offset] = fields as [string, string, string, string, string, string];
  if (!/^(-|[PED]+)$/.test(option)) refuse(`invalid option '${option}'`);
  if (option !== '-' && !option.includes('P')) refuse(`missing 'P' in option '${option}'`);
  if (!NUMBER.test(id) || Number(id) < 1 || Number(id) > PHASE.lastPartition) refuse(`invalid phase value = ${id}`);
  if (name.length > LONGEST_NAME) refuse(`partition name too long: ${name}`);
  if (!TYPE.test(type)) refuse(`type parsing error: '${type}'`);
  if (!DEVICE.test(device)) refuse(`ip parsing error: '${device}'`);
  const isBoot = offset === 'boot1' || offset === 'boot2';
  if (isBoot ? !device.startsWith('mmc') : !NUMBER.test(offset)) refuse(`invalid offset '${offset}'`);
  return {
    id: Number(id),
    name,
    type,
    device: device === 'none' ? undefined : device.replace(/^ram$/, 'ram0'),
    offset: isBoot ? offset : Number(offset),
    selected: option.includes('P'),
    empty: option.includes('E'),
    erased: option.includes('D'),
  };
}

/** Reads a FlashLayout as U-Boot does, which forgives nothing that an editor adds but CR and blank lines. */
export function parseLayout(text: Buffer): LayoutRow[] {
  const lines = text.toString('latin1').replaceAll('\r', '').split('\n');
  const rows = lines.flatMap((line, index) => (line === '' || line.startsWith('#') ? [] : parseRow(line, index + 1)));
  if (rows.length === 0) throw new StageError('Layout: no partition found');
  return rows;
}

export function rowError(row: LayoutRow, problem: string): StageError {
  return new StageError(`${row.name} (${idText(row.id)}): ${problem}`);
}
