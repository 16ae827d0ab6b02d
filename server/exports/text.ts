import { stringify, type Options } from 'csv-stringify/sync';
import type { Column } from './columns.js';
import { INCOMPLETE, type Encoder } from './stream.js';

const CSV: Options = {
  record_delimiter: 'windows',
  escape_formulas: true,
  quoted_match: /[\r\n;\t]/,
  cast: {
    date: (date) => date.toISOString(),
    boolean: String,
    // Where Excel takes the semicolon or the tab as its separator, it sees no quote that follows a comma, and so
    // starts a new cell within the text.
    string: (text) => text.replace(/[\r\n;\t](?=[ "]*[=+\-@])/g, "$&'"),
  },
};

export function csvEncoder<Row>(columns: readonly Column<Row>[]): Encoder<Row> {
  return {
    type: 'text/csv; charset=utf-8',
    // Without the byte order mark, Excel reads the file in the machine's code page.
    start: () => stringify([columns.map(([name]) => name)], { ...CSV, bom: true }),
    rows: (rows) =>
      stringify(
        rows.map((row) => columns.map(([, , cell]) => cell(row))),
        CSV,
      ),
    end: () => '',
    // The quote is left open, for a parser to trip over.
    abort: () => `"${INCOMPLETE}`,
  };
}

export function jsonLinesEncoder<Row>(head = ''): Encoder<Row> {
  return {
    type: 'application/x-ndjson; charset=utf-8',
    start: () => head,
    rows: (rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join(''),
    end: () => '',
    abort: () => INCOMPLETE,
  };
}
