// @ts-check
// Users' text: showing it so that it cannot pass for other text, and reading s3:// addresses.

/** Control characters, direction marks, line breaks, and every space but the plain one. */
export const unprintable = /((?! )[\p{C}\p{Z}])/gu;

/**
 * Spells out what is not printable, as the command line does.
 * @param {string} text
 */
export function printable(text) {
  return text.replace(unprintable, (char) => {
    const short = { '\n': '\\n', '\r': '\\r', '\t': '\\t' }[char];
    const code = char.codePointAt(0) ?? 0;
    const [letter, digits] = code < 0x80 ? ['x', 2] : code <= 0xffff ? ['u', 4] : ['U', 8];
    return short ?? `\\${letter}${code.toString(16).padStart(digits, '0')}`;
  });
}

/**
 * Leaves out the middle of a long text. Keys tend to differ at their ends.
 * @param {string} text
 */
export function shorten(text) {
  const chars = [...text];
  return chars.length <= 120 ? text : `${chars.slice(0, 60).join('')}…${chars.slice(-50).join('')}`;
}

/**
 * Splits s3://BUCKET[/KEY]. It is no URL: the key is all after the first slash, with nothing decoded.
 * @param {string} text
 */
export function parseAddress(text) {
  const [, bucket, key = ''] = /^\s*(?:s3:\/\/)?([^/:\s]+)(?:\/(.*)|\s*)$/is.exec(text) ?? [];
  if (!bucket) throw new Error('That names no bucket. Start with s3://BUCKET.');
  return { bucket, key };
}
