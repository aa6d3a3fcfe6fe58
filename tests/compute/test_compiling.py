def test_no_compiler_option_is_asked_of_a_release_that_lacks_it(monkeypatch):
    from jaxrel.compute import compiling

    monkeypatch.setattr(compiling, "_RELEASE", "0.99")
    with compiling.one_kernel_loops(True):
        assert compiling._cpu_options() == ()
