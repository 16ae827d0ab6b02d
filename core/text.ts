import iconv from 'iconv-lite';

const BYTE_ORDER_MARKS: [mark: string, encoding: string][] = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
  ['efbbbf', 'utf-8'],
];

/** The encoding that the bytes themselves announce: by a mark, or by the zeros of unmarked UTF-16. */
export function markedEncoding(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 4);
  const marked = BYTE_ORDER_MARKS.find(([mark]) => start.startsWith(mark));
  if (marked) return marked[1];
  if (/^((?!00)..00){2}$/.test(start)) return 'utf-16le';
  if (/^(00(?!00)..){2}$/.test(start)) return 'utf-16be';
  return undefined;
}

/** Text as editors save it, without its byte-order mark or a closing Ctrl-Z, and with `\n` for every line end. */
export function decodeText(bytes: Buffer, unmarked = 'utf-8'): string {
  const text = iconv.decode(bytes, markedEncoding(bytes) ?? unmarked).replace(/\r+\n|\r/g, '\n');
  let end = text.length;
  while (end > 0 && '\x1a\0\n \t'.includes(text[end - 1]!)) end--;
  return `${text.slice(0, end)}\n`;
}

/** The lines that hold anything, trimmed, with their numbers from 1. */
export function* numberedLines(text: string): Generator<[number: number, line: string]> {
  for (let start = 0, number = 1; start < text.length; number++) {
    const found = text.indexOf('\n', start);
    const end = found < 0 ? text.length : found;
    const line = text.slice(start, end).trim();
    if (line) yield [number, line];
    start = end + 1;
  }
}
