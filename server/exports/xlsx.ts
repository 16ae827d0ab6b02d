import { constants, deflateRawSync } from 'node:zlib';
import { Zip, ZipPassThrough } from 'fflate';
import type { Cell, Column } from './columns.js';
import type { Encoder } from './stream.js';

/** Excel's limits. The rows include the header. */
const SHEET_ROWS = 1_048_576;
const CELL_CHARACTERS = 32_767;
/** Without Zip64 neither a part nor the file may reach 4 GiB. A new sheet starts well before. */
const SHEET_BYTES = 2 ** 31;
const FILE_BYTES = 2 ** 32 - 2 ** 20;

const DAY_MS = 86_400_000;
const DAYS_BEFORE_1970 = 25_569;

const XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n';
const SCHEMAS = 'http://schemas.openxmlformats.org';
const MAIN = `${SCHEMAS}/spreadsheetml/2006/main`;
const RELATIONS = `${SCHEMAS}/officeDocument/2006/relationships`;
const TYPES = 'application/vnd.openxmlformats-officedocument.spreadsheetml';

/** Text has a quote prefix, so that it stays text even after its cell is edited. */
const STYLE = { text: 1, time: 2, header: 3 };
const STYLES = `<styleSheet xmlns="${MAIN}">
<numFmts count="1"><numFmt numFmtId="164" formatCode="yyyy\\-mm\\-dd\\ hh:mm:ss&quot; UTC&quot;"/></numFmts>
<fonts count="2"><font><sz val="11"/><name val="Calibri"/></font><font><b/><sz val="11"/><name val="Calibri"/></font></fonts>
<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>
<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>
<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>
<cellXfs count="4"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/>
<xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0" quotePrefix="1"/>
<xf numFmtId="164" fontId="0" fillId="0" borderId="0" xfId="0" applyNumberFormat="1"/>
<xf numFmtId="0" fontId="1" fillId="0" borderId="0" xfId="0" applyFont="1"/></cellXfs>
<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>`;

const ENTITIES: Partial<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };

/** XML cannot hold control characters, so Excel writes them as _x001D_, and escapes text that looks like that. */
function escapeText(text: string): string {
  return text
    .slice(0, CELL_CHARACTERS)
    .replace(
      /[&<>\p{Cc}\p{Cs}\ufffe\uffff]|_(?=x[\da-f]{4})/giu,
      (char) => ENTITIES[char] ?? `_x${char.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}_`,
    );
}

function cellXml(place: string, cell: Cell, textStyle: number): string {
  if (cell == null) return '';
  if (typeof cell === 'string')
    return `<c r="${place}" s="${textStyle}" t="inlineStr"><is><t xml:space="preserve">${escapeText(cell)}</t></is></c>`;
  if (typeof cell === 'number') return `<c r="${place}"><v>${cell}</v></c>`;
  if (typeof cell === 'boolean') return `<c r="${place}" t="b"><v>${Number(cell)}</v></c>`;
  return `<c r="${place}" s="${STYLE.time}"><v>${cell.getTime() / DAY_MS + DAYS_BEFORE_1970}</v></c>`;
}

function columnLetters(index: number): string {
  return (index >= 26 ? columnLetters(Math.floor(index / 26) - 1) : '') + String.fromCharCode(65 + (index % 26));
}

function relationships(targets: [type: string, target: string][]): string {
  const list = targets.map(
    ([type, target], i) => `<Relationship Id="rId${i + 1}" Type="${RELATIONS}/${type}" Target="${target}"/>`,
  );
  return `<Relationships xmlns="${SCHEMAS}/package/2006/relationships">${list.join('')}</Relationships>`;
}

/** Deflated by zlib, which is much faster than fflate's own. Pieces that end in a flush join up to one stream. */
class Part extends ZipPassThrough {
  override compression = 8;

  protected override process(chunk: Uint8Array, final: boolean): void {
    const finishFlush = final ? constants.Z_FINISH : constants.Z_SYNC_FLUSH;
    this.ondata(null, deflateRawSync(chunk, { level: 3, finishFlush }), final);
  }
}

/** A workbook that is written as its rows come. Rows that do not fit a sheet go on in the next. */
export class XlsxEncoder<Row> implements Encoder<Row> {
  readonly type = `${TYPES}.sheet`;
  private readonly output: Uint8Array[] = [];
  private readonly zip = new Zip((error, bytes) => {
    if (error) throw error;
    this.output.push(bytes);
  });
  private readonly letters: string[];
  private sheet!: Part;
  private sheets = 0;
  private rowsInSheet = 0;
  private unwritten = '';
  private bytes = 0;

  constructor(
    private readonly title: string,
    private readonly columns: readonly Column<Row>[],
    private readonly sheetRows = SHEET_ROWS,
  ) {
    this.letters = columns.map((_, i) => columnLetters(i));
  }

  start(): Buffer {
    this.add('_rels/.rels', relationships([['officeDocument', 'xl/workbook.xml']]));
    this.add('xl/styles.xml', STYLES);
    this.openSheet();
    return this.take();
  }

  rows(rows: Row[]): Buffer {
    for (const row of rows) {
      if (this.rowsInSheet === this.sheetRows || this.sheet.size > SHEET_BYTES) {
        this.closeSheet();
        this.openSheet();
      }
      this.addRow(
        this.columns.map(([, , cell]) => cell(row)),
        STYLE.text,
      );
    }
    if (rows.length > 0) this.flush(false);
    return this.take();
  }

  /** The parts that list the sheets come last, when their number is known. */
  end(): Buffer {
    this.closeSheet();
    const numbers = Array.from({ length: this.sheets }, (_, i) => i + 1);
    const sheets = numbers.map(
      (n) => `<sheet name="${n > 1 ? `${this.title} ${n}` : this.title}" sheetId="${n}" r:id="rId${n}"/>`,
    );
    this.add(
      'xl/workbook.xml',
      `<workbook xmlns="${MAIN}" xmlns:r="${RELATIONS}"><bookViews><workbookView/></bookViews><sheets>${sheets.join('')}</sheets></workbook>`,
    );
    const parts = numbers.map((n): [string, string] => ['worksheet', `worksheets/sheet${n}.xml`]);
    parts.push(['styles', 'styles.xml']);
    this.add('xl/_rels/workbook.xml.rels', relationships(parts));
    const overrides = [['sheet.main', 'workbook.xml'], ...parts].map(
      ([type, name]) => `<Override PartName="/xl/${name}" ContentType="${TYPES}.${type}+xml"/>`,
    );
    this.add(
      '[Content_Types].xml',
      `<Types xmlns="${SCHEMAS}/package/2006/content-types"><Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/><Default Extension="xml" ContentType="application/xml"/>${overrides.join('')}</Types>`,
    );
    this.zip.end();
    return this.take();
  }

  /** With no directory at its end, the file does not open. */
  abort(): string {
    return '';
  }

  private openPart(name: string): Part {
    const part = new Part(name);
    this.zip.add(part);
    return part;
  }

  private add(name: string, xml: string): void {
    this.openPart(name).push(Buffer.from(XML + xml), true);
  }

  private openSheet(): void {
    this.sheet = this.openPart(`xl/worksheets/sheet${++this.sheets}.xml`);
    this.rowsInSheet = 0;
    const widths = this.columns.map(
      ([, width], i) => `<col min="${i + 1}" max="${i + 1}" width="${width}" customWidth="1"/>`,
    );
    const frozenHeader = '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>';
    this.unwritten = `${XML}<worksheet xmlns="${MAIN}"><sheetViews><sheetView workbookViewId="0">${frozenHeader}</sheetView></sheetViews><cols>${widths.join('')}</cols><sheetData>`;
    this.addRow(
      this.columns.map(([name]) => name),
      STYLE.header,
    );
  }

  private closeSheet(): void {
    this.unwritten += '</sheetData></worksheet>';
    this.flush(true);
  }

  private addRow(cells: Cell[], textStyle: number): void {
    const number = ++this.rowsInSheet;
    const xml = cells.map((cell, i) => cellXml(`${this.letters[i]}${number}`, cell, textStyle));
    this.unwritten += `<row r="${number}">${xml.join('')}</row>`;
  }

  private flush(final: boolean): void {
    this.sheet.push(Buffer.from(this.unwritten), final);
    this.unwritten = '';
  }

  private take(): Buffer {
    const taken = Buffer.concat(this.output.splice(0));
    if ((this.bytes += taken.length) > FILE_BYTES) throw new Error('The workbook is past 4 GiB; export it in parts');
    return taken;
  }
}
