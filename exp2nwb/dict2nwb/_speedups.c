/* The two inner loops of chunk encoding: shuffling 16-bit samples, and deflate with literals only.
 *
 * Noise has no repeats, so searching for them, which is most of any deflate library's time, gains
 * nothing. zlib has a mode without the search, but it is slower than ISA-L's with it.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <string.h>

#if PY_BIG_ENDIAN
#error "the bit writer stores little-endian words"
#endif

#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12
#define FOR_THIS_PROCESSOR __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define FOR_THIS_PROCESSOR
#endif
#if defined(__GNUC__)
#define PREFETCH __builtin_prefetch
#else
#define PREFETCH(address)
#endif

enum {
    ROWS_AHEAD = 32,
    END_OF_BLOCK = 256,
    SYMBOLS = 257,
    LONGEST_CODE = 14, /* four codes and seven waiting bits fit in one word */
    SAMPLE_STEP = 7,   /* odd, so that the sample visits every channel of a chunk */
    SPARE_BYTES = 256  /* the block's header, its end, and one word written ahead */
};

typedef struct {
    uint8_t *next;
    uint64_t bits;
    unsigned count;
} Writer;

static inline void put(Writer *out, uint64_t bits, unsigned count) {
    out->bits |= bits << out->count;
    out->count += count;
    memcpy(out->next, &out->bits, 8);
    out->next += out->count >> 3;
    out->bits >>= out->count & ~7u;
    out->count &= 7;
}

/* Codes are packed starting from their most significant bit. */
static unsigned reversed(unsigned code, unsigned length) {
    unsigned result = 0;
    for (; length; length--, code >>= 1) result = result << 1 | (code & 1);
    return result;
}

/* Huffman's algorithm. Leaves are sorted, and joined nodes arise in order of weight. */
static unsigned code_lengths(const uint64_t *counts, uint64_t floor, uint8_t *lengths) {
    uint64_t weight[2 * SYMBOLS];
    int symbol[SYMBOLS], parent[2 * SYMBOLS];
    unsigned depth[2 * SYMBOLS], longest = 0;
    for (int s = 0; s < SYMBOLS; s++) {
        uint64_t own = counts[s] > floor ? counts[s] : floor;
        int at = s;
        for (; at && weight[at - 1] > own; at--) {
            weight[at] = weight[at - 1];
            symbol[at] = symbol[at - 1];
        }
        weight[at] = own;
        symbol[at] = s;
    }
    int leaf = 0, joined = SYMBOLS, root = 2 * SYMBOLS - 2;
    for (int node = SYMBOLS; node <= root; node++) {
        weight[node] = 0;
        for (int side = 0; side < 2; side++) {
            int takes_leaf = leaf < SYMBOLS && (joined == node || weight[leaf] <= weight[joined]);
            int child = takes_leaf ? leaf++ : joined++;
            weight[node] += weight[child];
            parent[child] = node;
        }
    }
    depth[root] = 0;
    for (int node = root - 1; node >= 0; node--) depth[node] = depth[parent[node]] + 1;
    for (int at = 0; at < SYMBOLS; at++) {
        lengths[symbol[at]] = (uint8_t)depth[at];
        if (depth[at] > longest) longest = depth[at];
    }
    return longest;
}

static void put_header(Writer *out, const uint8_t *lengths) {
    put(out, 4, 3);  /* not the last block; dynamic codes */
    put(out, 0, 5);  /* 257 literal codes */
    put(out, 1, 5);  /* two distance codes, as a complete set needs, though none is used */
    put(out, 15, 4); /* 19 codes for lengths: none for the three repeats, four bits for the rest */
    for (int i = 0; i < 19; i++) put(out, i < 3 ? 0 : 4, 3);
    for (int s = 0; s < SYMBOLS + 2; s++) put(out, reversed(s < SYMBOLS ? lengths[s] : 1, 4), 4);
}

/* Returns the size written, or 0 if one value dominates, when repeats are worth finding. */
FOR_THIS_PROCESSOR
static size_t encode(const uint8_t *data, size_t size, uint8_t *buffer) {
    uint64_t counts[SYMBOLS] = {0}, sampled = (size + SAMPLE_STEP - 1) / SAMPLE_STEP;
    uint8_t lengths[SYMBOLS];
    uint32_t codes[SYMBOLS], code = 0;
    for (size_t i = 0; i < size; i += SAMPLE_STEP) counts[data[i]] += 8;
    for (int s = 0; s < 256; s++)
        if (counts[s] > 7 * sampled) return 0;
    /* Every symbol gets a code, as the sample may have missed it. */
    for (uint64_t floor = 1 + (sampled >> 11); code_lengths(counts, floor, lengths) > LONGEST_CODE;)
        floor *= 2;
    for (unsigned length = 1; length <= LONGEST_CODE; length++, code <<= 1)
        for (int s = 0; s < SYMBOLS; s++)
            if (lengths[s] == length) codes[s] = reversed(code++, length);

    Writer out = {buffer, 0, 0};
    put_header(&out, lengths);
    size_t i = 0;
    for (; i + 4 <= size; i += 4) {
        unsigned a = data[i], b = data[i + 1], c = data[i + 2], d = data[i + 3];
        uint64_t first = codes[a] | codes[b] << lengths[a], second = codes[c] | codes[d] << lengths[c];
        unsigned half = lengths[a] + lengths[b];
        put(&out, first | second << half, half + lengths[c] + lengths[d]);
    }
    for (; i < size; i++) put(&out, codes[data[i]], lengths[data[i]]);
    put(&out, codes[END_OF_BLOCK], lengths[END_OF_BLOCK]);
    /* An empty stored block ends on a whole byte, so that any other block can follow. */
    put(&out, 0, 3);
    put(&out, 0, (8 - out.count) & 7);
    put(&out, 0xFFFF0000u, 32);
    return (size_t)(out.next - buffer);
}

static PyObject *literal_block(PyObject *module, PyObject *source) {
    Py_buffer view;
    if (PyObject_GetBuffer(source, &view, PyBUF_SIMPLE) < 0) return NULL;
    size_t size = (size_t)view.len, written;
    uint8_t *buffer = PyMem_Malloc(size / 8 * LONGEST_CODE + SPARE_BYTES);
    if (!buffer) {
        PyBuffer_Release(&view);
        return PyErr_NoMemory();
    }
    Py_BEGIN_ALLOW_THREADS
    written = encode(view.buf, size, buffer);
    Py_END_ALLOW_THREADS
    PyObject *result = PyBytes_FromStringAndSize((char *)buffer, (Py_ssize_t)written);
    PyMem_Free(buffer);
    PyBuffer_Release(&view);
    return result;
}

/* The rows of a chunk lie far apart in its block, too far for the processor to foresee. */
FOR_THIS_PROCESSOR
static void split(const uint8_t *row, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t stride,
                  uint8_t *__restrict low, uint8_t *__restrict high) {
    for (Py_ssize_t r = 0; r < rows; r++, row += stride, low += columns, high += columns) {
        if (r + ROWS_AHEAD < rows) {
            PREFETCH(row + ROWS_AHEAD * stride);
            PREFETCH(row + ROWS_AHEAD * stride + 2 * columns - 1);
        }
        for (Py_ssize_t c = 0; c < columns; c++) low[c] = row[2 * c], high[c] = row[2 * c + 1];
    }
}

static PyObject *shuffled_words(PyObject *module, PyObject *source) {
    Py_buffer view;
    if (PyObject_GetBuffer(source, &view, PyBUF_STRIDES) < 0) return NULL;
    PyObject *result = NULL;
    if (view.ndim != 2 || view.itemsize != 2 || (view.strides[1] != 2 && view.shape[1] > 1))
        PyErr_SetString(PyExc_ValueError, "expected unbroken rows of 16-bit values");
    else if ((result = PyBytes_FromStringAndSize(NULL, view.len))) {
        uint8_t *low = (uint8_t *)PyBytes_AsString(result);
        Py_BEGIN_ALLOW_THREADS
        split(view.buf, view.shape[0], view.shape[1], view.strides[0], low, low + view.len / 2);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&view);
    return result;
}

static PyMethodDef methods[] = {
    {"literal_block", literal_block, METH_O, NULL},
    {"shuffled_words", shuffled_words, METH_O, NULL},
    {NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_speedups", NULL, 0, methods};

PyMODINIT_FUNC PyInit__speedups(void) { return PyModule_Create(&definition); }
