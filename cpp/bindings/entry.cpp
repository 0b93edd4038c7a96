// The one symbol that a module exports. A module takes its name from the import, not from its code.
#include <Python.h>

extern "C" PyObject* PyInit_core();

PyMODINIT_FUNC QIHT_ENTRY() { return PyInit_core(); }
