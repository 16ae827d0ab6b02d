import * as XLSX from '@e965/xlsx';
import iconv from 'iconv-lite';
import { describe, expect, it } from 'vitest';
import { counterFormatter, counterSchema, lastCounterValue } from '../../core/sequences/counter.js';
import { parseListFile } from '../../core/sequences/list-file.js';

describe('counters', () => {
  it.each([
    ['SN{n:6}', 1, 'SN000001'],
    ['{n}', 120, '120'],
    ['0080E1{n:6X}', 0xabc, '0080E1000ABC'],
    ['{n:4x}', 0xabc, '0abc'],
    ['{yyyy}{mm}{dd}-{ddd}-{n:2}', 7, '20270101-001-07'],
    ['{yy}W{ww}-{n:2}', 7, '26W53-07'],
    ['{n:10}{luhn}', 7992739871, '79927398713'],
    ['400638{n:6}{gs1}', 133393, '4006381333931'],
  ])('%s at %i is %s', (format, n, text) =>
    expect(counterFormatter({ format, timeZone: 'UTC' }, new Date('2027-01-01T12:00Z'))(n)).toBe(text),
  );

  const last = (fields) => lastCounterValue(counterSchema.parse({ name: 's', ...fields }));

  it('end where their width does, unless told sooner', () => {
    expect([
      last({ format: '{n:3}' }),
      last({ format: '{n:2X}' }),
      last({ format: '{n:12X}', start: '0x0080E1000000', end: '0x0080E10000FF' }),
    ]).toEqual([999, 255, 0x0080e10000ff]);
  });

  it.each([
    [{ format: 'SN' }, /exactly one counter/],
    [{ format: '{year}{n}' }, /\{year\} is not a field/],
    [{ format: '{n:2}', start: 100 }, /does not fit 2 digits/],
    [{ start: 5, end: 4 }, /before the start/],
  ])('%j is refused', (fields, message) => expect(() => last(fields)).toThrow(message));
});

describe('lists', () => {
  const CLEAN = 'serial,mac\n000123,00:80:E1:00:00:01\n000124,00:80:E1:00:00:02\n';
  const ROWS = [
    ['000123', '00:80:E1:00:00:01'],
    ['000124', '00:80:E1:00:00:02'],
  ];
  const read = (file, options) => parseListFile(Buffer.from(file), options);
  const workbook = (rows, change) => {
    const sheet = XLSX.utils.aoa_to_sheet(rows);
    change?.(sheet);
    return XLSX.write(XLSX.utils.book_new(sheet, 'Batch'), { type: 'buffer', bookType: 'xlsx' });
  };

  it.each(
    Object.entries({
      clean: CLEAN,
      semicolons: CLEAN.replaceAll(',', ';'),
      'a sep= line': `sep=;\r\n${CLEAN.replaceAll(',', ';')}`,
      'tabs in UTF-16': Buffer.from(`\ufeff${CLEAN.replaceAll(',', '\t').replaceAll('\n', '\r\n')}`, 'utf16le'),
      'a title in a code page': iconv.encode(`Geräte, März;\n;\n${CLEAN.replaceAll(',', ';')}`, 'windows-1252'),
      'a title as wide as the table': `Batch,for line one\n${CLEAN}`,
      'empty rows and columns': CLEAN.replaceAll('\n', ',,\n,,,\n\n'),
      'quotes and spaces': CLEAN.replace(/[^,\n]+/g, ' "$&"'),
      'zeros guarded by a formula': CLEAN.replace(/0001\d\d/g, '="$&"'),
      'a workbook with a title': workbook([['Batch 7'], [], ['serial', 'mac'], ROWS[0], [], ROWS[1]]),
      'a workbook whose zeros are a number format': workbook(
        [['serial', 'mac'], ...ROWS.map(([serial, mac]) => [Number(serial), mac])],
        (sheet) => (sheet.A2.z = sheet.A3.z = '000000'),
      ),
    }),
  )('read the same with %s', (_, file) => {
    const { columns, rows } = read(file);
    expect([columns.map(({ name }) => name), rows]).toEqual([['serial', 'mac'], ROWS]);
  });

  it('of one column may have a title too', () =>
    expect(read('Keys, second batch\n\nserial\nA0001\nA0002\n').rows).toEqual([['A0001'], ['A0002']]));

  it('keep a long number that a workbook holds exactly, and refuse one that it has rounded', () => {
    expect(read(workbook([['imei'], [490154203237518]])).rows).toEqual([['490154203237518']]);
    expect(() => read(workbook([['iccid'], [8.9911012000032e18]]))).toThrow(/Row 2.*ruined/);
  });

  it.each([
    [`${CLEAN}\n000125,00-80-e1-00-00-01\n`, /"mac" repeats .* in rows 2 and 5/],
    [`${CLEAN}1.23E+11,00:80:E1:00:00:03\n`, /Row 4, column "serial": "1.23E\+11" has been ruined/],
    [`${CLEAN}000125,\n`, /Row 4, column "mac" is empty/],
    [`${CLEAN}000125,a,b\n`, /Row 4/],
    [CLEAN.replace('serial,mac\n', ''), /Row 1 looks like values/],
    ['serial,mac\n', /no rows/],
  ])('are refused with the row: %#', (file, message) => expect(() => read(file)).toThrow(message));

  it('never guess the code page of a value', () => {
    const file = iconv.encode('serial;name\nA0001;温度\n', 'gbk');
    expect(() => read(file)).toThrow(/Row 2 is not ASCII/);
    expect(read(file, { encoding: 'gbk' }).rows).toEqual([['A0001', '温度']]);
  });

  it('let a shared column repeat, and never quote a secret', () => {
    const file = 'key,region,serial\nC0FFEE,EU,A1\nC0FFEE,EU,A2\n';
    expect(() => read(file, { secret: ['key'], shared: ['region'] })).toThrow(/repeats the value in rows 2 and 3/);
    expect(
      read(file.replace('C0FFEE', 'BEEF'), { secret: ['KEY'], shared: ['region'] }).columns.find(({ key }) => key).name,
    ).toBe('serial');
  });

  it('do not take whichever column comes first for the serial', () => {
    expect(read('mac,S/N\nA0001,B0001\n').columns.map(({ key }) => key)).toEqual([false, true]);
    expect(() => read('mac,imei\nA0001,B0001\n')).toThrow(/Any of mac, imei/);
  });

  it('are refused past a million rows', () =>
    expect(() => read(`n\n${'1\n'.repeat(1_000_200)}`)).toThrow(/1,000,000 rows/));
});
